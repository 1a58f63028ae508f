"""Minimise an objective from up to three starts.

With a lengthscale for each column, the loss often has several local minima, which differ in the
columns that they hold to matter. A descent in logarithms is quick, but about one time in twenty it
ends in a worse minimum than BoTorch's slow one. So a second descent looks for another minimum. If
it finds one, a third takes BoTorch's own first steps, which mostly settle where BoTorch ends.
"""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from botorch_ilp.clock import clock
from botorch_ilp.fitting.coordinates import Logarithms, RawParameters
from botorch_ilp.fitting.descent import Descent, descend
from botorch_ilp.fitting.objective import Objective
from botorch_ilp.problem.arrays import Floats

# A descent ends when a step raises the log posterior by less than this.
_MIN_GAIN = 5e-4
# The number of steps that L-BFGS-B remembers.
_MEMORY = 20
# With more observations than this, three of our descents can take longer than BoTorch's one.
_MAX_OBSERVATIONS = 400
# A descent has joined an earlier minimum once all its coordinates are this near to that one's.
_JOINING_DISTANCE = 0.5
# Two minima count as one if their log posteriors are this near.
_SAME_POSTERIOR = 0.03
# The number of evaluations for which the third descent keeps to BoTorch's coordinates.
_RAW_EVALUATIONS = 60


def minimise(objective: Objective, options: Mapping[str, Any], deadline: float) -> Descent:
    """The best descent. The caller's `options` go to each of them. `deadline` is on our clock."""
    logarithms = Logarithms(objective.bounds[0])
    has_own_tolerance = "ftol" in options or "gtol" in options
    min_gain = 0.0 if has_own_tolerance else _MIN_GAIN / objective.n

    def in_logarithms(start: Floats, should_stop: Callable[[Descent], bool]) -> Descent:
        log_options = {"maxcor": _MEMORY, **options}
        return descend(objective, logarithms, start, log_options, min_gain, should_stop)

    first = in_logarithms(objective.start, lambda _: clock() >= deadline)
    if not objective.wants_restarts or objective.n > _MAX_OBSERVATIONS or clock() >= deadline:
        return first
    first_minimum = logarithms.of(first.values)

    def is_over(descent: Descent) -> bool:
        distance = np.abs(logarithms.of(descent.values) - first_minimum).max()
        has_joined_first = descent.loss >= first.loss and distance < _JOINING_DISTANCE
        return has_joined_first or clock() >= deadline

    second = in_logarithms(objective.smooth_start, is_over)
    if is_over(second) or objective.n * abs(second.loss - first.loss) < _SAME_POSTERIOR:
        return min(first, second, key=attrgetter("loss"))

    raw = RawParameters(objective.bounds[0], objective.is_enforced)
    raw_options = {"maxfun": _RAW_EVALUATIONS, **options}
    third = descend(objective, raw, objective.start, raw_options, 0.0, is_over)
    if not is_over(third):
        third = in_logarithms(third.values, is_over)
    return min(first, second, third, key=attrgetter("loss"))
