"""Lay an expansion's features out as the flat arrays that the compiled code reads."""

import numpy as np

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.tables.expansion import Expansion, Term
from botorch_ilp.solvers.bnb.shared.compiled.model import Features
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles
from botorch_ilp.solvers.bnb.shared.profile_fit import Fit
from botorch_ilp.solvers.jit.vectors import LANES


def lay_out_features(
    expansion: Expansion, floors: Floats, parts: list[tuple[Term, Fit]], width: int
) -> Features:
    sizes = [len(term.weights) for term, _ in parts]
    profiles = Profiles(
        forms=np.array([fit.form for _, fit in parts]),
        rows=np.cumsum([0, *sizes]),
        offsets=np.cumsum([0, *(len(fit.coefficients) for _, fit in parts)]),
        coefficients=np.concatenate([fit.coefficients for _, fit in parts]),
    )
    loadings = padded([fit.amplitude * term.loadings for term, fit in parts], width)
    loadings = np.vstack([loadings, np.zeros((-len(loadings) % 4, width))])
    return Features(
        profiles=profiles,
        is_lattice=all(term.is_lattice for term, _ in parts),
        error=padded([np.repeat([fit.error for _, fit in parts], sizes)], width),
        loadings=loadings,
        spans=_spans(loadings),
        linear=expansion.linear,
        constants=expansion.constants,
        ranks=expansion.ranks,
        least_sigmas=floors,
    )


def _spans(loadings: Floats) -> Ints:
    """In whole groups of lanes. An unsigned index needs no check for wrapping around."""
    groups = loadings.shape[1] // LANES
    is_used = loadings.reshape(len(loadings) // 4, 4, groups, LANES).any(axis=(1, 3))
    starts = np.where(is_used, np.arange(groups), groups).min(axis=1, initial=groups)
    ends = np.where(is_used, np.arange(groups) + 1, 0).max(axis=1, initial=0)
    return (LANES * np.column_stack([starts, np.maximum(starts, ends)])).astype(np.uint64)


def padded_width(rows: int) -> int:
    return -(-rows // LANES) * LANES


def padded(pieces: list[Floats], width: int) -> Floats:
    joined = np.concatenate(pieces, axis=-1)
    padded = np.zeros((*joined.shape[:-1], width))
    padded[..., : joined.shape[-1]] = joined
    return padded
