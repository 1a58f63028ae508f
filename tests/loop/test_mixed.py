"""The loop with continuous columns, and with several objectives."""

import math

import numpy as np
import pytest
import torch
from botorch.exceptions import UnsupportedError
from botorch.utils.multi_objective import is_non_dominated

from botorch_ilp import ILPBO
from botorch_ilp.loop.outcome_transforms import warped
from tests.support.files import through_a_file
from tests.support.oracle import tensor

SPACE = {
    "bounds": tensor([[0, 1, 0, 20], [2, 4, 1, 80]]),
    "cat_dims": {0: [0, 1, 2]},
    "discrete_dims": {1: [1, 4]},
    "seed": 0,
    "time_limit": 0.1,
}


def loss(X):
    return (X[:, 0] != 1) / 4 + X[:, 1] / 10 + (X[:, 2] - 0.3) ** 2 + ((X[:, 3] - 55) / 40) ** 2


def two_outcomes(X):
    """The front is the line from 0.3 to 1 in column 2. A tenth of the space fails."""
    Y = torch.stack([loss(X), X[:, 2]], dim=1)
    return Y.where(X[:, 3:] > 26, tensor([0.0, math.nan]))


@pytest.mark.parametrize("acquisition", ["auto", "ucb", "log_ei"])
def test_mixed_space_is_optimised_without_repeats(acquisition):
    optimizer = ILPBO(4, acquisition=acquisition, maximize=False, **SPACE)
    x, y = optimizer.run(loss, 25, progress=False)
    assert x[:2].tolist() == [1, 1]
    assert y < 0.11
    assert len(optimizer.X.unique(dim=0)) == 30


def test_warping_keeps_the_shape_of_a_continuous_peak():
    y = -np.geomspace(1e-4, 1e3, 41)
    slopes = np.diff(warped(y, is_noisy=False, is_continuous=True)) / np.diff(y)
    assert (slopes > 0).all()
    assert slopes[10:20] == pytest.approx(slopes[19], rel=0.01)
    assert slopes[-1] < slopes[19] / 10


def test_front_with_workers_rules_failures_and_a_checkpoint(tmp_path):
    rules = {"forbidden": [{0: 2}], "inequality_constraints": [([2], [-1.0], -0.9)]}
    optimizer = ILPBO(4, acquisition="auto", maximize=[False, True], **SPACE | rules)
    optimizer.tell(failed := tensor([[1, 1, 0.5, 21]]), two_outcomes(failed))
    optimizer.run(two_outcomes, 6, False, workers=3, checkpoint=tmp_path / "run.pt")
    resumed = ILPBO(4)
    resumed.load_state_dict(torch.load(tmp_path / "run.pt", weights_only=True))
    X, Y = resumed.run(two_outcomes, 19, False)
    measured = resumed.Y[resumed.Y.isfinite().all(dim=1)]
    assert torch.equal(Y, measured[is_non_dominated(measured * tensor([-1, 1]), deduplicate=False)])
    assert torch.equal(two_outcomes(X), Y)
    assert (resumed.X[:, 0] != 2).all()
    assert (resumed.X[:, 2] <= 0.9 + 1e-9).all()
    assert ((Y[:, 0] - 0.1 - (Y[:, 1] - 0.3) ** 2) < 0.05).sum() >= 5
    with pytest.raises(UnsupportedError, match="`pareto_X` and `pareto_Y`"):
        _ = resumed.best_X


def test_pending_points_spread_a_batch_over_the_front():
    optimizer = ILPBO(4, acquisition="auto", maximize=[False, True], **SPACE)
    optimizer.run(two_outcomes, 8, False)
    assert torch.pdist(optimizer.ask(3) / tensor([1, 1, 1, 60])).min() > 0.01
    assert through_a_file(optimizer.state_dict())["Y"].shape == (13, 2)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("bounds", SPACE),
        ("maximize", {"maximize": [True, False], "acquisition": "ucb"}),
        ("maximize", {"maximize": [], "acquisition": "auto"}),
        ("maximize", {"maximize": ["max", "min"], "acquisition": "auto"}),
        ("bounds", {"cat_dims": {0: [0, 1]}, "acquisition": "auto"}),
    ],
)
def test_bad_settings_are_named(name, arguments):
    with pytest.raises(ValueError, match=f"`{name}`"):
        ILPBO(4, **arguments)


def test_outcomes_of_the_wrong_width_are_refused():
    optimizer = ILPBO(4, acquisition="auto", maximize=[True, True])
    with pytest.raises(ValueError, match="n x 2"):
        optimizer.tell(torch.zeros(2, 4), [1.0, 2.0])
    assert not len(optimizer.X)
