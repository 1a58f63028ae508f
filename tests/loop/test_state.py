"""Saved states of every version, and settings as people hold them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.exceptions import InputDataWarning

from botorch_ilp import ILPBO
from tests.support.files import through_a_file

HERE = Path(__file__).parent


def loaded(state):
    optimizer = ILPBO(4)
    optimizer.load_state_dict(state)
    return optimizer


def test_version_1_goes_on_proposing_what_it_did():
    optimizer = loaded(torch.load(HERE / "state_v1.pt", weights_only=True))
    assert optimizer.ask(3).tolist() == [
        [0.0, 1.0, 2.0, 1.0],
        [0.0, 1.0, 1.0, 1.0],
        [1.0, 1.0, 1.0, 1.0],
    ]


def test_version_2_opens_whole():
    optimizer = loaded(state := torch.load(HERE / "state_v2.pt", weights_only=True))
    reopened = optimizer.state_dict() | {"version": 2}
    for name in "bounds", "discrete_dims", "cat_dims", "fixed_features_list":
        assert reopened["settings"]["space"].pop(name) is None
    assert str(reopened) == str(state)
    in_flight, by_hand = state["X_pending"][state["in_flight"]], state["X_pending"][:1]
    optimizer.run(lambda X: X.sum(dim=1), 15, progress=False)
    assert torch.equal(optimizer.X[len(state["X"])], in_flight[0])
    assert torch.equal(optimizer.X_pending, by_hand)
    assert len(optimizer.X) > 12 >= len(optimizer.X.unique(dim=0))
    assert not optimizer.X[:, :2].all(dim=1).any()


def test_version_3_opens_whole():
    optimizer = loaded(state := torch.load(HERE / "state_v3.pt", weights_only=True))
    assert str(optimizer.state_dict() | {"version": 3}) == str(state)
    assert optimizer.pareto_Y.shape[1] == 2
    (x,) = optimizer.ask()
    assert x[0] in (0, 1, 2)
    assert x[1] in (1, 4)
    assert 20 <= x[3] <= 80


def test_version_4_opens_whole():
    optimizer = loaded(state := torch.load(HERE / "state_v4.pt", weights_only=True))
    assert str(optimizer.state_dict() | {"version": 4}) == str(state)
    (x,) = optimizer.ask()
    assert 1 <= x.count_nonzero() <= 2
    assert x[x != 0].min() >= 0.1
    assert x.sum() == pytest.approx(1)


def test_version_5_opens_whole():
    optimizer = loaded(state := torch.load(HERE / "state_v5.pt", weights_only=True))
    assert str(optimizer.state_dict() | {"version": 5}) == str(state)
    assert optimizer.Y[:, 0].max() > optimizer.best_Y == optimizer.best_X.sum() == 2
    optimizer.tell(optimizer.ask(), [[3.0, -1.0]])
    assert optimizer.best_Y == 3


def test_version_6_opens_whole():
    optimizer = loaded(state := torch.load(HERE / "state_v6.pt", weights_only=True))
    assert str(optimizer.state_dict() | {"version": 6}) == str(state)
    assert [step.status for step in optimizer.history] == ["optimal"] * 2
    assert torch.equal(optimizer.history[1].point, optimizer.X_pending[0])
    optimizer.tell(pd.DataFrame({"d": [0], "c": [1], "b": [1], "a": [1]}), [9.0])
    assert optimizer.best_X.tolist() == [1, 1, 1, 0]


def test_steps_of_an_older_state_have_no_point_and_no_status():
    steps = loaded(torch.load(HERE / "state_v1.pt", weights_only=True)).history
    assert {(step.point, step.status) for step in steps} == {(None, None)}


def test_new_columns_replace_the_saved_ones_and_other_settings_warn():
    space = {"bounds": [[0] * 4, [2] * 4], "discrete_dims": {0: [0, 1, 2]}}
    state = ILPBO(4, acquisition="auto", **space).state_dict()
    optimizer = ILPBO(4, discrete_choices=[[5, 6]] * 4, maximize=False)
    with pytest.warns(InputDataWarning, match="maximize"):
        optimizer.load_state_dict(state)
    assert optimizer.ask(2).min() >= 5
    assert optimizer.state_dict()["settings"]["maximize"] is True


FRAME = pd.DataFrame({"a": [0, 1, 1], "b": [0.0, 0.0, 1.0], "c": [True, False, True], "d": 1})
PLAIN = {
    "X_avoid": FRAME.to_numpy(dtype=float).tolist(),
    "discrete_choices": [[0, 1]] * 4,
    "inequality_constraints": [([0, 1], [-1.0, -1.0], -1.0)],
    "trust_region": ([0, 0, 1, 1], 3),
}
HELD = [
    {"X_avoid": FRAME},
    {"X_avoid": FRAME.to_numpy()},
    {"X_avoid": FRAME.to_numpy(dtype=float)[::-1]},
    {
        "discrete_choices": [
            pd.Series([0, 1]),
            pd.Index([1, 0]),
            np.arange(2)[::-1],
            FRAME.a.unique(),
        ]
    },
    {"inequality_constraints": [(pd.Series([0, 1]), pd.Series([-1, -1]), np.float32(-1))]},
    {"inequality_constraints": [(FRAME.columns.isin(["a", "b"]), -np.ones(2), -1)]},
    {"inequality_constraints": [(pd.Series([True, True, False, False], dtype=object), [-1], -1)]},
    {"trust_region": (FRAME.iloc[0], np.int64(3))},
]


@pytest.mark.parametrize("held", HELD)
def test_pandas_settings_give_the_plain_run_and_a_plain_state(held):
    expected = ILPBO(4, seed=0, **PLAIN).ask(8)
    state = ILPBO(4, seed=0, **PLAIN | held).state_dict()
    assert torch.equal(loaded(through_a_file(state)).ask(8), expected)
    state["settings"]["space"] |= held  # As version 1 stored it.
    del state["in_flight"], state["settings"]["allow_repeats"]
    reopened = loaded(state | {"version": 1})
    assert torch.equal(loaded(through_a_file(reopened.state_dict())).ask(8), expected)


def test_frames_are_told_like_tensors():
    optimizer = ILPBO(4)
    optimizer.tell(FRAME, pd.Series([1, 2.5, None]))
    assert optimizer.X.tolist() == PLAIN["X_avoid"]
    assert optimizer.best_Y == 2.5


def test_callables_are_not_stored_and_not_dropped():
    rule = {"nonlinear_inequality_constraints": [(lambda x: x[0] - 0.5, True)]}
    state = through_a_file(ILPBO(4, **rule).state_dict())
    with pytest.raises(ValueError, match="nonlinear_inequality_constraints"):
        loaded(state)
    optimizer = ILPBO(4, **rule)
    optimizer.load_state_dict(state)
    assert optimizer.ask(5)[:, 0].all()
