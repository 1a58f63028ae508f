"""The ways in which a *pick*, the choice of one point of a batch, can end."""

from enum import StrEnum


class Status(StrEnum):
    """Whether a pick was proved optimal, and if not, why.

    Whatever the status, the candidate is feasible and the reported upper bound is valid.
    """

    OPTIMAL = "optimal"
    """No feasible point is better by more than the tolerance."""
    TIME_LIMIT = "time_limit"
    """The time ran out before the proof ended."""
    OUT_OF_REACH = "out_of_reach"
    """The proof was given up, or not begun, because it was forecast not to finish in time."""
    NOT_PROVABLE = "not_provable"
    """There is no proof for this function, model or space."""
    ROUNDING = "rounding"
    """The search ended, but rounding leaves a gap above the tolerance."""
    NOT_A_NUMBER = "not_a_number"
    """The acquisition function is NaN or infinite."""
    NOT_ATTEMPTED = "not_attempted"
    """No proof was asked for."""
