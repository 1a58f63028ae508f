"""The local search's random starts."""

from unittest import mock

import numpy as np
import torch
from botorch.acquisition import PosteriorMean

from botorch_ilp.problem.constraints import Constraints
from botorch_ilp.solvers.incumbent import Incumbent
from botorch_ilp.solvers.local import climbs as local_search
from botorch_ilp.solvers.settings import Settings
from tests.oracle import bit_model
from tests.solvers.problems import problem_and_layout


def problem_with_bits_set(count):
    row = (torch.arange(16), torch.ones(16), count)
    return problem_and_layout(PosteriorMean(bit_model(16, 20)), equality_constraints=[row])[0]


def random_starts(problem, settings):
    return local_search.LocalSearch(problem, Incumbent(problem, settings))._best_random_points(
        settings
    )


def test_the_deadline_stops_the_feasibility_checks_after_one_batch():
    problem = problem_with_bits_set(8)
    with mock.patch.object(Constraints, "allow", wraps=problem.constraints.allow) as allow:
        starts = random_starts(problem, Settings(deadline=0.0))
    assert sum(len(call.args[0]) for call in allow.call_args_list) == local_search._BATCH
    assert problem.constraints.allow(starts).all()


def test_rare_feasible_points_come_first_and_best_first():
    problem = problem_with_bits_set(2)
    starts = random_starts(problem, Settings())
    count = problem.constraints.allow(starts).sum()
    assert 1 < count < len(starts) == local_search._RAW_STARTS
    assert problem.constraints.allow(starts[:count]).all()
    assert (np.diff(problem.objective.scores(starts[:count])) <= 1e-12).all()
