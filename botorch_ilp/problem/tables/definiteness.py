"""Check that the fidelities' factors leave a kernel positive semidefinite.

The bounds rest on the Cauchy-Schwarz inequality, and so need that. BoTorch's linear truncated
kernel has the factor `(1 + s t)^power`, which can fail it at more than `power + 2` fidelities.
"""

import numpy as np

from botorch_ilp.problem.arrays import EPSILON, Floats
from botorch_ilp.problem.gp.kernel import PlacedTerm
from botorch_ilp.problem.gp.quantities import Quantities
from botorch_ilp.problem.tables.expander import Expander

# An eigenvalue counts as zero down to minus this share of the largest.
_EIGENVALUE_ROUNDING = 16 * EPSILON


def has_semidefinite_terms(quantities: Quantities, expander: Expander) -> bool:
    """Whether every term is so on the observations, the anchors and the whole space together.

    One point stands for the space, since `Expander.entries` refuses fidelities that are not fixed.
    """
    for g in quantities.in_use:
        gp = quantities.processes[g]
        for term in gp.structure.terms:
            if term.fidelities:
                centres = np.vstack([gp.inputs, quantities.anchor_posteriors[g].inputs])
                if not _is_semidefinite_term(term, centres, expander.entries(gp).first):
                    return False
    return True


def _is_semidefinite_term(term: PlacedTerm, centres: Floats, any_point: Floats) -> bool:
    """If the term vanishes on the space, as at the top fidelity, only the `centres` count.

    Those are the observations and the anchors. Otherwise it suffices that the factors are
    semidefinite, by Schur's product theorem.
    """
    points = np.vstack([any_point, centres])
    if not np.any(term.pair_factors(any_point, points)):
        return _is_semidefinite(term.between(centres, centres))
    for factor in term.fidelities:
        levels = np.unique(points[:, factor.columns], axis=0)
        if not _is_semidefinite(factor.function(levels[:, None], levels)):
            return False
    return True


def _is_semidefinite(matrix: Floats) -> bool:
    if not np.isfinite(matrix).all():
        return False
    eigenvalues = np.linalg.eigvalsh(matrix)
    return bool(eigenvalues[0] >= -_EIGENVALUE_ROUNDING * eigenvalues[-1])
