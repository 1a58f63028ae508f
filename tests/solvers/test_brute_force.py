"""Both solvers against brute force through BoTorch, on seeded random problems."""

import numpy as np
import pytest
from botorch.models import SingleTaskGP

from botorch_ilp import EmptySearchSpaceError, Status, solve_acqf_ilp
from tests.support import mixed_draws
from tests.support.draws import draw, draw_mean, draw_with_variance, pick
from tests.support.oracle import assert_proved, values_of
from tests.support.sampled_draws import away_from_the_baseline
from tests.support.seeds import MORE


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


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(120 * MORE))
def test_certificate_is_true_at_any_scale_of_the_outcome(seed):
    rng, drawn = np.random.default_rng(seed), away_from_the_baseline(2 * seed)
    scale = pick(rng, 1e-3, 1e3, 1e7)
    drawn.Y, kernel = scale * drawn.Y, drawn.model.covar_module
    drawn.model = SingleTaskGP(drawn.X, drawn.Y, covar_module=kernel)
    function = pick(rng, draw_mean, *[draw_with_variance] * 3, mixed_draws.draw_function)(
        seed, drawn
    )
    result, values = solve_acqf_ilp(function, **drawn.arguments), values_of(function, drawn.points)
    has_units = not ("Log" in type(function).__name__ or "Probability" in type(function).__name__)
    tolerance = 2e-6 * (scale if has_units else 1) + 1e-7 * values.max().abs()
    assert values.max() <= result.upper_bounds + tolerance / 2
    assert not result.certified or values.max() <= result.values + tolerance
    assert result.certified or result.statuses == (Status.ROUNDING,)


@pytest.mark.parametrize("is_general", [False, True])
@pytest.mark.parametrize("seed", range(30 * MORE))
def test_highs_proves_the_mean(seed, is_general, use_settings):
    if seed % 3:  # Without the local search, only a true bound leads HiGHS to the optimum.
        use_settings(max_climb_steps=0, random_draws=1, max_points_scored_in_full=0)
    drawn = draw(seed, is_general)
    check(draw_mean(seed, drawn), drawn, "highs")


@pytest.mark.parametrize("is_general", [False, True])
@pytest.mark.parametrize("seed", range(200 * MORE))
def test_bnb_proves_functions_of_the_variance(seed, is_general):
    drawn = draw(seed, is_general)
    check(draw_with_variance(seed, drawn), drawn, "bnb")
