"""The efforts and the shares of time that a call works with. They are internal.

A call reads `current()` once, into its `Budget`, and that value is passed down. Tests and
benchmarks change it with `changed`. Tolerances are not here, but beside their formulas.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Settings:
    """A *round* is the unit of work of the tree search, and takes about ten milliseconds.

    The *gap* is the distance from the best point's value up to the proved bound.
    """

    # --- Enumeration ---

    # A grid with at most this many feasible points can be listed and searched in full.
    max_listed_points: int = 2**17
    # Up to this many rows of `choices`, calling the function on all is as quick as reading it.
    max_rows_called_directly: int = 64

    # --- The local search ---

    # Random points that are scored. BoTorch's local search scores 4,096.
    random_draws: int = 768
    # The best of those, from which it climbs. BoTorch's takes 20.
    random_starts: int = 16
    # The best observations, beside which it starts too.
    warm_starts: int = 8
    # Moves in one climb, at most.
    max_climb_steps: int = 200
    # A grid of at most this many points is scored in full, and not climbed.
    max_points_scored_in_full: int = 2304
    # The share of the time left that a local search may take before a proof.
    local_search_share: float = 0.85
    # Under nonlinear constraints, the share of the time left that each of its stages may take.
    nonlinear_stage_share: float = 0.5

    # --- One proof ---

    # Multiplications in a round.
    round_cost: float = 2e7
    # A generous estimate of a round's seconds, for use before any has been timed.
    round_seconds: float = 0.015
    # The estimate of a round's seconds may rise by this factor from one round to the next.
    max_round_slowdown: float = 1.1
    # Most proofs end sooner than a local search would. So climbs begin only after this round,
    climb_round: int = 4
    # and the whole local search after this one.
    explore_round: int = 14
    # The local search runs sooner if a further round would pass this share of the pick's time.
    explore_by_share: float = 0.2
    # The round of the first review, in which the search forecasts its size and may change its tree.
    review_round: int = 15
    # Each later review comes after this many times as many rounds as the one before.
    review_spacing: int = 4
    # A proof is given up at a review if it needs this many times the time that is left.
    hopeless_overrun: float = 5.0
    # Rounds between two checks at which a proof is given up if it needs more time than is left.
    patience_rounds: int = 160
    # A proof that may not be given up also works on the gap, if it needs this many times the time.
    unlikely_overrun: float = 2.0
    # Rounds that the gap gets at a time, while a proof is hopeless or the gap is wide.
    gap_rounds: int = 10
    # The share of a pick's time that goes to the gap, once its proof has been given up.
    gap_share: float = 0.01
    # A gap counts as wide above this many standard deviations of the outcome.
    wide_gap: float = 3.0
    # The share of a pick's time that a wide gap may have, if it has begun to narrow.
    wide_gap_share: float = 0.2

    # --- One call ---

    # The share of the time left that a batch's first proof may take, however long the batch.
    first_proof_share: float = 0.5
    # The share of a call's time that failed proofs may take before later proofs are cut short.
    failed_proofs_share: float = 0.08
    # Seconds for each of those later proofs.
    short_proof_seconds: float = 0.05
    # The share of the time that the greedy batch may take, if it is then refined jointly.
    greedy_share: float = 0.5
    # The share of the time left for searching again for the picks after one that a proof changed.
    search_again_share: float = 0.5
    # A call that leaves this share of its limit unused was not ended by the limit.
    spare_share: float = 0.25
    # Seconds past the limit for work without which there is no answer, such as finding any point.
    grace_seconds: float = 0.1
    # Seconds for each restriction that is tried, to find out which one has emptied a space.
    diagnosis_seconds: float = 2.0
    # Seconds between two lines in the log of a long call.
    seconds_between_logs: float = 2.0

    # --- Optional devices. docs/architecture.md says what each is worth ---

    # Shells around each observation, for models with scattered peaks.
    uses_voronoi_cells: bool = True
    uses_parabolas: bool = True
    # Patches for smooth models on grids. Continuous columns always take patches.
    uses_patches_on_grids: bool = True
    # The bound on a noisy improvement that needs only the mean and the standard deviation.
    uses_ball: bool = True
    # The projection of a patch's remainder, on grids with one exponential kernel.
    uses_projection: bool = True
    # Second-order expansions of the variance, in patches that have only intervals left.
    uses_second_order: bool = True
    # Sweeps of a whole grid by matrix products.
    uses_blocks: bool = True
    # Searches with raised targets, which lower the bound of a proof that does not finish.
    uses_bound_probing: bool = True
    # In a screen, bounding only those pending points that lead in a sample.
    uses_leaders: bool = True
    # Compiling each entry point as one whole. This is read once, when Numba is first imported.
    uses_whole_linking: bool = True


_current = Settings()


def current() -> Settings:
    return _current


@contextmanager
def changed(**changes: Any) -> Iterator[None]:
    """Calls that begin inside the block, on any thread, have these settings."""
    global _current
    before = _current
    _current = replace(before, **changes)
    try:
        yield
    finally:
        _current = before
