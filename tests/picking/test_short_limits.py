"""Hard spaces get a quick answer, or an error that names the cause."""

import numpy as np
import pytest
import torch
from botorch import acquisition
from botorch.exceptions import CandidateGenerationError
from botorch.models import SingleTaskGP

from botorch_ilp import EmptySearchSpaceError, solve_acqf_ilp
from botorch_ilp.clock import Work
from tests.support.oracle import all_bits, assert_proved, bit_model, tensor
from tests.support.wrappers import sampled_ucb

pytestmark = pytest.mark.filterwarnings("ignore")


def on_a_cube(d):
    X = tensor(np.random.default_rng(0).random((12, d)))
    function = acquisition.LogExpectedImprovement(SingleTaskGP(X, X[:, :1]), 1.0)
    return {"acq_function": function, "bounds": tensor([[0] * d, [1] * d])}


def rows_around_the_centre(count, d, distance):
    normals = np.random.default_rng(0).normal(size=(count, d))
    return [(range(d), row, row.sum() / 2 - distance * np.linalg.norm(row)) for row in normals]


@pytest.fixture
def newton_steps(counting_clock):
    """Gives the number of points in all the projections' steps, which now take time."""
    counting_clock.prices[Work.PROJECTION] = 0.0, 1e-4
    return lambda: counting_clock.points[Work.PROJECTION]


@pytest.mark.parametrize("solver", ["auto", "local_search"])
def test_projections_stop_at_the_limit(solver, newton_steps):
    rows = rows_around_the_centre(200, 60, 0.15)
    result = solve_acqf_ilp(
        **on_a_cube(60), inequality_constraints=rows, solver=solver, time_limit=0.05
    )
    assert all(result.candidates[0].numpy() @ row >= rhs for _, row, rhs in rows)
    assert 0 < newton_steps() < 2500


def test_rows_without_a_solution_are_found_out_within_the_limit(newton_steps):
    rows = rows_around_the_centre(60, 12, -0.05)
    with pytest.raises(EmptySearchSpaceError, match="inequality_constraints"):
        solve_acqf_ilp(**on_a_cube(12), inequality_constraints=rows, time_limit=0.05)
    assert newton_steps() < 2500


def test_named_solver_does_not_lay_out_more_faces_than_it_has_time_for():
    rules = {"cardinality_constraints": [(range(120), 0, 2)], "time_limit": 0.1}
    result = solve_acqf_ilp(**on_a_cube(120), solver="bnb", **rules)
    assert (result.statuses, result.nodes) == (("time_limit",), 0)
    assert result.values <= result.upper_bounds < torch.inf


@pytest.mark.parametrize("solver", ["auto", "local_search"])
@pytest.mark.parametrize("rule", [([0, 1, 2], 0, 2), ([1, 2], 0, 2), ([0, 3], 0, 1)])
def test_count_that_cannot_bind_changes_nothing(rule, solver):
    mean, rules = acquisition.PosteriorMean(bit_model(4)), {"fixed_features": {0: 0}}
    found = solve_acqf_ilp(mean, cardinality_constraints=[rule], solver=solver, **rules)
    assert_proved(plain := solve_acqf_ilp(mean, **rules), mean, all_bits(4)[:8])
    assert torch.equal(found.candidates, plain.candidates)


@pytest.mark.parametrize(
    ("q", "ones", "margin", "fits"), [(4, 2, 0, False), (4, 3, 0, True), (3, 2, 2, False)]
)
def test_batch_that_cannot_be_distinct_within_its_budget_is_called_empty(q, ones, margin, fits):
    X = torch.ones(3, 8).double() - torch.eye(3, 8)
    budget = [([(i, j) for i in range(q) for j in range(8)], -1.0, -ones)]
    arguments = {"inequality_constraints": budget, "margin": margin, "time_limit": None}
    function = sampled_ucb(SingleTaskGP(X, X[:, :1]))
    if fits:
        assert len(solve_acqf_ilp(function, q, **arguments).candidates.unique(dim=0)) == q
    else:
        with pytest.raises(EmptySearchSpaceError, match="No feasible batch"):
            solve_acqf_ilp(function, q, **arguments)


def test_callable_that_rejects_every_batch_is_named():
    call = on_a_cube(3)
    never = [(lambda X: -1 - X.sum(), False)]
    function = sampled_ucb(call["acq_function"].model)
    with pytest.raises(CandidateGenerationError, match=r"nonlinear_inequality_constraints\[0\]"):
        solve_acqf_ilp(
            function,
            2,
            bounds=call["bounds"],
            nonlinear_inequality_constraints=never,
            time_limit=0.2,
        )
