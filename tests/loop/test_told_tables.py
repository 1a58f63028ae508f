"""What `tell` makes of tables as people hold them."""

import numpy as np
import pandas as pd
import pytest
import torch

from botorch_ilp import ILPBO
from tests.support.files import through_a_file
from tests.support.oracle import tensor

PLATE = pd.DataFrame({"ligand": [0, 1, 2], "heat": [90.0, 105, 120]}, index=["A1", "A2", "A3"])
RESULTS = pd.DataFrame({"yield": [5.0, 10, 90], "cost": [-1.0, -2, -3]}, index=PLATE.index)
COLUMNS = [range(3), [90, 105, 120]]


def new_run(**options):
    settings = {"acquisition": "auto", "discrete_choices": COLUMNS, "categorical_features": [0]}
    return ILPBO(2, **settings | {"seed": 0, "solver": "local_search"} | options)


@pytest.mark.parametrize(
    ("X", "Y"),
    [
        (PLATE, RESULTS["yield"][::-1]),
        (PLATE, RESULTS[["yield"]].iloc[[1, 2, 0]]),
        (PLATE.reset_index(drop=True), RESULTS["yield"].reset_index(drop=True)[::-1]),
        (PLATE.set_axis([2, 0, 1]), pd.Series([10.0, 90, 5])),
        (PLATE, pd.Series([5.0, 10, 90])),
        (PLATE.set_axis(["A", "A", "B"]), RESULTS["yield"].set_axis(["A", "A", "B"])),
        (PLATE.set_axis([0, 1], axis=1)[[1, 0]], RESULTS["yield"]),
    ],
)
def test_outcomes_go_to_the_rows_of_their_labels(X, Y):
    (run := new_run()).tell(X, Y)
    assert run.X.tolist() == PLATE.to_numpy().tolist()
    assert run.Y.ravel().tolist() == [5, 10, 90]


@pytest.mark.parametrize(
    ("X", "labels"),
    [
        (PLATE, ["A1", "A2", "B3"]),
        (PLATE, ["A1", "A1", "A2"]),
        (PLATE.set_axis([1, 2, 3]), [0, 1, 2]),
        (PLATE.reset_index(drop=True), ["A3", "A1", "A2"]),
    ],
)
def test_labels_that_do_not_match_are_refused(X, labels):
    with pytest.raises(ValueError, match="`Y` has the row labels"):
        (run := new_run()).tell(X, RESULTS["yield"].set_axis(labels))
    assert not len(run.X)


def test_columns_keep_the_order_of_the_first_table_after_a_reload_too():
    (first := new_run(num_constraints=1)).tell(PLATE[:1], RESULTS[:1])
    (run := ILPBO(2)).load_state_dict(through_a_file(first.state_dict()))
    run.tell(PLATE[1:2][["heat", "ligand"]], RESULTS[1:2][["cost", "yield"]])
    run.tell(PLATE.iloc[2][::-1], RESULTS.iloc[2][::-1])
    assert run.X.tolist() == PLATE.to_numpy().tolist()
    assert run.Y.tolist() == RESULTS.to_numpy().tolist()
    assert torch.equal(run.predict(PLATE[["heat", "ligand"]])[0], run.predict(run.X)[0])
    run.run(lambda X: pd.Series({"cost": -7.0, "yield": 7.0}), 0, progress=False)
    assert run.Y[3:].tolist() == [[7, -7]] * 2
    with pytest.raises(ValueError, match="`X` has the columns"):
        run.tell(PLATE.rename(columns={"heat": "time"}), RESULTS)


def test_table_of_choices_names_the_columns():
    run = ILPBO(2, acquisition="auto", choices=PLATE)
    run.tell(PLATE[["heat", "ligand"]], RESULTS["yield"])
    assert run.best_X.tolist() == [2, 120]


@pytest.mark.parametrize("outer", [tuple, list])
@pytest.mark.parametrize("inner", [tensor, np.array, pd.Series])
def test_two_vectors_for_two_points_are_refused(outer, inner):
    run, vectors = new_run(num_constraints=1), outer([inner([5.0, 9.0]), inner([-1.0, 1.0])])
    with pytest.raises(ValueError, match="one for each point or one for each outcome"):
        run.tell(PLATE[:2], vectors)
    run.tell(PLATE[:2], [[5.0, -1.0], [9.0, 1.0]])
    assert run.best_Y == 5


@pytest.mark.parametrize("category", [1.5, 3, -1])
@pytest.mark.parametrize(
    "space",
    [
        {},
        {"discrete_choices": None, "choices": PLATE.to_numpy()},
        {
            "discrete_choices": None,
            "categorical_features": (),
            "bounds": [[0, 90], [2, 120]],
            "cat_dims": {0: range(3)},
        },
    ],
)
def test_unknown_category_is_refused_and_a_value_beside_a_level_is_not(category, space):
    run = new_run(**space)
    with pytest.raises(ValueError, match=r"row 1, but the categories of column 0"):
        run.tell([[0, 90], [category, 90]], [1, 2])
    run.tell([[1, 101.5]], [3])
    assert run.X.tolist() == [[1, 101.5]]


@pytest.mark.parametrize("is_asked", [False, True])
def test_float32_points_are_recorded_as_the_grids(is_asked):
    columns = [[0.057, 0.1, 0.153], [0.3, 0.7]]
    run = new_run(discrete_choices=columns)
    X = run.ask(3) if is_asked else tensor([[0.057, 0.7], [0.1, 0.3], [0.153, 0.3]])
    run.tell(X.float(), [1, 2, 3])
    assert torch.equal(run.X, X)
    assert not len(run.X_pending)


def test_float32_answer_takes_the_pending_points_continuous_values():
    X = (run := ILPBO(2, acquisition="auto", bounds=[[0.1, 0], [0.7, 1]])).ask(3)
    run.tell(X.float().flip(0), [1, 2, 3])
    assert torch.equal(run.X, X.flip(0))
