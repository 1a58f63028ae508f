import pytest

from botorch_ilp import MarginSchedule, margin_upper_bound

WORKED_VALUES = {10: (2.97, 7.13, 11.49, 15.95), 1000: (0.11, 3.09, 6.54, 10.23)}


@pytest.mark.parametrize("n_observed", WORKED_VALUES)
def test_upper_bound_has_the_papers_worked_values(n_observed):
    bounds = [margin_upper_bound(n_observed, d) for d in (10, 20, 30, 40)]
    assert bounds == pytest.approx(WORKED_VALUES[n_observed], abs=0.005)


def test_upper_bound_stays_between_zero_and_d():
    assert [margin_upper_bound(n, 6) for n in (1, 2, 10**9)] == [6, 3, 0]


def test_single_scale_rounds_down_and_reaches_one():
    schedule = MarginSchedule(40, decay=0.95)
    assert [schedule(step, 5) for step in (1, 2, 10, 43, 44, 500)] == [10, 9, 6, 2, 1, 1]


def test_three_rates_take_turns():
    assert [MarginSchedule(40)(step, 5) for step in range(10, 16)] == [7, 6, 3, 7, 5, 3]


def test_margin_is_capped_by_the_upper_bound_and_is_at_least_one():
    assert MarginSchedule(20, initial=15)(1, 10) == 7
    assert MarginSchedule(3)(1, 1000) == 1


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("d", lambda: MarginSchedule(0)),
        ("initial", lambda: MarginSchedule(8, initial=1.5)),
        ("decay", lambda: MarginSchedule(8, decay=1.1)),
        ("decay", lambda: MarginSchedule(8, decay=())),
        ("step", lambda: MarginSchedule(8)(0, 5)),
        ("n_observed", lambda: margin_upper_bound(0, 5)),
    ],
)
def test_bad_arguments_are_named(name, call):
    with pytest.raises(ValueError, match=f"`{name}`"):
        call()
