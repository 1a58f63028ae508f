"""Lay out a model's features as the flat arrays that the compiled code reads.

A *feature* is the kernel's value at one distance. Those of all the kernel's terms are put side by
side, and padded with zeros to `R` entries. `compiled/model.py` defines the arrays and the symbols.
"""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.tables.expansion import Expansion, Term
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.products import SUMS_PER_GROUP
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles
from botorch_ilp.solvers.bnb.shared.profile_fit import Fit
from botorch_ilp.solvers.jit.vectors import LANES


def lay_out_features(
    expansion: Expansion, floors: Floats, parts: list[tuple[Term, Fit]], width: int
) -> Features:
    """The `Features` of an expansion. They expect each term's distances times its `Fit.stretch`.

    Args:
        expansion: The model. `parts` takes the place of its terms.
        floors: `V`, the floor that BoTorch puts under each standard deviation.
        parts: Terms with convex profiles that add up to the expansion's, each with its fit.
        width: `R`, a result of `padded_width` that is at least the number of features.
    """
    fits = [fit for _, fit in parts]
    feature_counts = [len(term.weights) for term, _ in parts]
    coefficient_counts = [len(fit.coefficients) for fit in fits]
    profiles = Profiles(
        forms=np.array([fit.form for fit in fits]),
        rows=np.cumsum([0, *feature_counts]),
        offsets=np.cumsum([0, *coefficient_counts]),
        coefficients=np.concatenate([fit.coefficients for fit in fits]),
    )
    errors = np.repeat([fit.error for fit in fits], feature_counts)

    loadings = padded([fit.amplitude * term.loadings for term, fit in parts], width)
    num_padding_sums = -len(loadings) % SUMS_PER_GROUP
    loadings = np.vstack([loadings, np.zeros((num_padding_sums, width))])
    return Features(
        profiles=profiles,
        is_lattice=all(term.is_lattice for term, _ in parts),
        error=padded([errors], width),
        loadings=loadings,
        spans=_nonzero_spans(loadings),
        linear=expansion.linear,
        constants=expansion.constants,
        ranks=expansion.ranks,
        least_sigmas=floors,
    )


def _nonzero_spans(loadings: Floats) -> Ints:
    """`groups x 2`: for each group of sums, the range of the `R` features that it has loadings on.

    The range is widened to whole *chunks* of `LANES` features, and is empty if there are none. It
    is unsigned, so that compiled code need not check its indices for wrapping around.
    """
    num_groups = len(loadings) // SUMS_PER_GROUP
    num_chunks = loadings.shape[1] // LANES
    tiles = loadings.reshape(num_groups, SUMS_PER_GROUP, num_chunks, LANES)
    is_nonzero = tiles.any(axis=(1, 3))  # groups x chunks
    chunks = np.arange(num_chunks)
    starts = np.where(is_nonzero, chunks, num_chunks).min(axis=1, initial=num_chunks)
    ends = np.where(is_nonzero, chunks + 1, 0).max(axis=1, initial=0)
    spans = LANES * np.column_stack([starts, np.maximum(starts, ends)])
    return spans.astype(np.uint64)


def padded_width(rows: int) -> int:
    """`rows` rounded up to a multiple of `LANES`, so that loops over them vectorise whole."""
    return rows + (-rows % LANES)


def padded(pieces: list[Floats], width: int) -> Floats:
    """The arrays joined along their last axis, which zeros then extend to `width` entries."""
    joined = np.concatenate(pieces, axis=-1)
    result = np.zeros((*joined.shape[:-1], width))
    result[..., : joined.shape[-1]] = joined
    return result
