"""Check the arguments that say how to solve: `solver`, `time_limit` and `options`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from botorch_ilp.arguments.values import positive_number, whole_number
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.choose import SOLVERS
from botorch_ilp.solvers.ilp.highs import HARMLESS_OPTIONS, is_harmless, new_highs

# The keys that `options` may have.
_OPTION_KEYS = ("highs", "progress", "threads", "tolerance")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve a call.

    Attributes:
        solver: One of `SOLVERS`.
        tolerance: How far a proved bound may lie above the value, as docs/certificates.md defines
            it, or `None` for the space's default.
        progress: Whether to show a progress bar, or `None` for only in long calls on a terminal.
        budget: The deadline, the number of threads and the options for HiGHS.
    """

    solver: str
    tolerance: float | None
    progress: bool | None
    budget: Budget

    @property
    def allows_black_box(self) -> bool:
        """Whether an acquisition function that no solver can encode may simply be called."""
        return self.solver in ("auto", "local_search")


def check_options(solver: Any, time_limit: Any, options: Any) -> Options:
    """Checks the three arguments, and starts the time limit running."""
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InvalidArgumentError(f"`solver` must be one of {SOLVERS}, got {solver!r}.")
    seconds = _check_time_limit(time_limit)

    if options is None:
        options = {}
    if not isinstance(options, Mapping) or not set(options) <= set(_OPTION_KEYS):
        raise InvalidArgumentError(
            f"`options` must be a dict with keys from {_OPTION_KEYS}, got {options!r}. "
            "Drop those that only BoTorch's optimisers take."
        )
    tolerance = None
    if "tolerance" in options:
        tolerance = positive_number("options['tolerance']", options["tolerance"])
    progress = options.get("progress")
    if not (progress is None or isinstance(progress, bool)):
        raise InvalidArgumentError(
            f"`options['progress']` must be True, False or None, got {progress!r}."
        )
    threads = whole_number("options['threads']", options.get("threads", torch.get_num_threads()), 1)
    highs = _check_highs(options.get("highs", {}))

    # Only "auto" ends a proof early that is forecast not to finish. `within` sets the deadline.
    budget = Budget(limit=seconds, threads=threads, highs=highs, may_give_up=solver == "auto")
    return Options(
        solver=str(solver), tolerance=tolerance, progress=progress, budget=budget.within(seconds)
    )


def _check_time_limit(time_limit: Any) -> float:
    """The limit in seconds, which may be zero or infinite."""
    if time_limit is None:
        return math.inf
    if np.ndim(time_limit) == 0 and time_limit is not False and time_limit == 0:
        return 0.0
    return positive_number("time_limit", time_limit)


def _check_highs(options: Any) -> dict[str, object]:
    """A copy of the options, if HiGHS accepts them and none of them could invalidate a proof."""
    try:
        if options is None or (isinstance(options, Mapping) and not options):
            return {}
        new_highs(options)
    except (AttributeError, TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"`options['highs']` must be a dict of valid HiGHS options, but it refuses {error}."
        ) from None
    for name, value in options.items():
        if not is_harmless(name, value):
            raise InvalidArgumentError(
                f"`options['highs']` sets {name}={value!r}, which could change the problem or "
                f"its bound. Leave it out. Allowed are: {', '.join(HARMLESS_OPTIONS)}."
            )
    return dict(options)
