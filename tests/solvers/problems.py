"""The problems that reach the branch and bound, for the tests of its parts."""

import itertools
from dataclasses import replace
from unittest import mock

import pytest
from botorch.acquisition import LogExpectedImprovement, PosteriorMean, UpperConfidenceBound

from botorch_ilp import solve_acqf_ilp
from botorch_ilp.picking import routes
from botorch_ilp.solvers import schedule
from botorch_ilp.solvers.bnb.layout import lay_out
from tests.draws import draw, draw_mean, draw_with_variance

FUNCTIONS = [
    PosteriorMean,
    lambda model: UpperConfidenceBound(model, 4.0),
    lambda model: LogExpectedImprovement(model, 1.5),
]


class _CaughtError(Exception):
    pass


def problem_of(function, **arguments):
    def catch(problem, *_):
        raise _CaughtError(problem)

    with mock.patch.object(routes, "solve", catch), pytest.raises(_CaughtError) as caught:
        solve_acqf_ilp(function, solver="bnb", **arguments)
    return caught.value.args[0]


def problem_and_layout(function, **arguments):
    return (problem := problem_of(function, **arguments)), lay_out(problem)


def drawn_problems(seed):
    for n in itertools.count(1000 * seed):
        if len((drawn := draw(n, seed % 2)).points):
            function = (draw_with_variance if seed % 3 else draw_mean)(n, drawn)
            yield problem_and_layout(function, **drawn.arguments)


def set_policy(monkeypatch, **changes):
    monkeypatch.setattr(schedule, "POLICY", replace(schedule.POLICY, **changes))
