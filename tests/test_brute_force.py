"""Both solvers against brute force through BoTorch, on seeded random problems."""

import os

import pytest

from botorch_ilp import EmptySearchSpaceError, solve_acqf_ilp
from tests.draws import draw, draw_mean, draw_with_variance
from tests.oracle import assert_proved

MORE = int(os.environ.get("MORE_SEEDS", "1"))


def check(acq_function, drawn, solver):
    if not len(drawn.points):
        with pytest.raises(EmptySearchSpaceError):
            solve_acqf_ilp(acq_function, solver=solver, **drawn.arguments)
        return
    result = solve_acqf_ilp(acq_function, solver=solver, **drawn.arguments)
    assert result.solver == solver
    assert_proved(result, acq_function, drawn.points)


@pytest.mark.parametrize("is_general", [False, True])
@pytest.mark.parametrize("seed", range(150 * MORE))
def test_bnb_proves_the_mean(seed, is_general):
    drawn = draw(seed, is_general)
    check(draw_mean(seed, drawn), drawn, "bnb")


@pytest.mark.parametrize("is_general", [False, True])
@pytest.mark.parametrize("seed", range(30 * MORE))
def test_highs_proves_the_mean(seed, is_general):
    drawn = draw(seed, is_general)
    check(draw_mean(seed, drawn), drawn, "highs")


@pytest.mark.parametrize("is_general", [False, True])
@pytest.mark.parametrize("seed", range(200 * MORE))
def test_bnb_proves_functions_of_the_variance(seed, is_general):
    drawn = draw(seed, is_general)
    check(draw_with_variance(seed, drawn), drawn, "bnb")
