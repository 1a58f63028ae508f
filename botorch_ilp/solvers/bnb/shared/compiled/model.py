"""The problem as the flat arrays that the compiled search reads."""

from typing import NamedTuple

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.solvers.bnb.shared.compiled.profiles import Profiles


class Rows(NamedTuple):
    """`R` sums `q` over the columns: features first, then constraints, then padding."""

    reference: Ints  # d: one level of each column
    table: Floats  # L x R: what each level adds
    steps: Floats  # L x R: the same, less what its column's reference does
    lower: Floats
    upper: Floats
    widest: Floats  # the most that one column can move q
    sizes: Floats  # the most that the sizes of q's terms add up to
    drift: Floats  # how far rounding may have moved q
    is_whole: Floats  # 1 where q is a whole number
    first_constraint: int
    first_distance: int
    end: int


class Features(NamedTuple):
    """The `Expansion`, with a convex profile on every row."""

    profiles: Profiles
    is_lattice: bool  # whether every feature's q is a whole number
    error: Floats  # of each row's profile
    loadings: Floats  # (N + V + J) x R, and rows of zeros up to a multiple of 4
    spans: Ints  # the start and the end of the nonzero part of each 4 rows, unsigned
    linear: Floats  # L
    constants: Floats  # N + V
    ranks: Ints  # V + 1
    least_sigmas: Floats  # V


class Cell(NamedTuple):
    """A part of the space, and the distance `rho` from an origin that slices it into shells."""

    rho_steps: Floats  # L: what each level adds to rho
    widest: float  # the most that one column can move rho
    drift: float  # 0 if rho is a whole number
    rho_slope: Floats  # R: the multiple of rho that best follows q
    stride: Floats  # R: the step in which a whole q moves while rho stays
    spread: Floats  # d x R: how far each column can move q while rho stays
    clearance: Floats  # R: the cell holds the points with q >= rho + clearance
    is_curved: bool  # whether it is bounded by parabolas, and not by chords


class Checks(NamedTuple):
    """The problem's own constraints, which a point must pass to be reported."""

    table: Floats  # M x L
    lower: Floats
    upper: Floats


class Model(NamedTuple):
    starts: Ints
    rows: Rows
    features: Features
    checks: Checks
