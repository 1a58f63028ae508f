import itertools
import math
import pickle
import subprocess
import sys
import warnings

import optuna
import pytest

from botorch_ilp import ILPBO
from botorch_ilp.loop import proposals
from botorch_ilp.optuna import ILPSampler
from botorch_ilp.solvers.jit.cache import CachedFunction
from tests.support.oracle import tensor

optuna.logging.set_verbosity(optuna.logging.ERROR)


def bowl(trial):
    base = trial.suggest_categorical("base", ["a", None, 3])
    even = trial.suggest_int("even", 2, 12, step=2)
    size = trial.suggest_int("size", 1, 64, log=True)
    rate = trial.suggest_float("rate", 0.1, 0.7, step=0.1)
    trial.suggest_int("constant", 5, 5)
    return (
        (base is not None) + (even - 8) ** 2 / 9 + math.log(size / 4) ** 2 + 9 * (rate - 0.3) ** 2
    )


def small(trial):
    return sum(trial.suggest_int(name, 0, 2) * (i + 1) for i, name in enumerate("abc"))


def new_study(**options):
    return optuna.create_study(sampler=ILPSampler(seed=0, time_limit=2), **options)


def distinct(trials):
    return len({str(sorted(trial.params.items())) for trial in trials})


@pytest.mark.filterwarnings("error:ILPSampler")
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_every_kind_of_discrete_parameter_is_optimised(direction, sign):
    study = new_study(direction=direction)
    study.optimize(lambda trial: sign * bowl(trial), n_trials=45)
    assert study.best_value == pytest.approx(0, abs=1e-9)
    assert distinct(study.trials) == 45


def test_proposal_is_the_loops_with_running_trials_pending():
    study, loop = new_study(), ILPBO(3, acquisition="auto", discrete_choices=[range(3)] * 3)
    study.optimize(small, n_trials=6)
    X = tensor([list(trial.params.values()) for trial in study.trials])
    loop.tell(X, [-trial.value for trial in study.trials])
    for expected in loop.ask(3).tolist():
        small(trial := study.ask())
        assert list(trial.params.values()) == expected


def test_no_point_is_repeated_while_any_is_left_whatever_its_trials_fate():
    fates = itertools.cycle([ValueError, None, optuna.TrialPruned, None, None])

    def objective(trial):
        value = small(trial)
        if fate := next(fates):
            raise fate
        return value

    study = new_study()
    study.optimize(objective, n_trials=30, catch=ValueError)
    assert distinct(study.trials[:27]) == 27
    assert len(study.trials) == 30


def test_partly_enqueued_trials_keep_their_values_and_stay_new():
    study = new_study()
    study.optimize(small, n_trials=6)
    left = 9 - sum(trial.params["a"] == 2 for trial in study.trials)
    for _ in range(left):
        study.enqueue_trial({"a": 2})
    study.optimize(small, n_trials=left)
    assert distinct(study.trials) == 6 + left


def conditional(trial):
    rate = math.log10(trial.suggest_float("rate", 1e-5, 1, log=True))
    if trial.suggest_categorical("method", ["plain", "heavy"]) == "plain":
        return (rate + 3) ** 2 / 9 + 0.2
    return (rate + 3) ** 2 / 9 + (trial.suggest_float("momentum", 0, 1) - 0.8) ** 2


@pytest.mark.filterwarnings("error:ILPSampler")
def test_floats_and_conditional_parameters_are_modelled():
    studies = [optuna.create_study(sampler=ILPSampler(seed=seed)) for seed in range(3)]
    for study in studies:
        study.optimize(conditional, 30)
    # A rare run trusts its model too much, and stays at a bound.
    assert sum(study.best_value < 1e-3 for study in studies) >= 2


def test_unused_parameters_make_no_repeats():
    def objective(trial):
        name = trial.suggest_categorical("branch", ["left", "right"])
        return trial.suggest_int(name, 0, 4) + len(name)

    study = new_study()
    for name in "left", "right":
        study.enqueue_trial({"branch": name})
    study.optimize(objective, 10)
    assert distinct(study.trials) == 10


def test_two_objectives_fill_the_front():
    def objectives(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", -5, 5)
        return x + y**2, x - y**2

    study = optuna.create_study(sampler=ILPSampler(seed=0), directions=["minimize", "maximize"])
    study.optimize(objectives, 30)
    assert sum(abs(trial.params["y"]) < 0.3 for trial in study.trials) >= 12


@pytest.mark.parametrize(("before", "after"), [((1, 8), (1, 30)), ((1, 30), (18, 24))])
def test_range_that_changes_is_still_modelled(before, after):
    study = new_study()
    for ends in before, after:
        study.optimize(
            lambda t, ends=ends: (
                abs(t.suggest_int("n", *ends) - 21) + abs(t.suggest_int("m", 0, 20) - 3)
            ),
            14,
        )
    assert study.best_value <= 1
    assert sum(trial.value <= 4 for trial in study.trials[-10:]) >= 4
    assert distinct(study.trials) == 28


def test_sampler_of_the_users_own_takes_several_objectives_whole_with_one_warning():
    def trials_of(sampler):
        study = optuna.create_study(sampler=sampler, directions=["minimize"] * 2)
        study.optimize(lambda trial: [small(trial)] * 2, 20)
        return [trial.params for trial in study.trials]

    def genetic():
        return optuna.samplers.NSGAIISampler(population_size=4, seed=0)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert trials_of(ILPSampler(independent_sampler=genetic())) == trials_of(genetic())
    assert ["'a', 'b', 'c'" in str(w.message) for w in caught if "ILP" in str(w.message)] == [True]


def test_hyperbands_brackets_repeat_no_point():
    def objective(trial):
        trial.report(value := small(trial), 1)
        trial.should_prune()
        return value

    study = new_study(pruner=optuna.pruners.HyperbandPruner(max_resource=27))
    study.optimize(objective, 27)
    assert distinct(study.trials) == 27


@pytest.mark.filterwarnings("ignore")
def test_partly_fixed_sampler_and_equal_choices_repeat_no_point():
    def objective(trial):
        return small(trial) + trial.suggest_categorical("flag", [0, False, 5])

    study = optuna.create_study(
        sampler=optuna.samplers.PartialFixedSampler({"a": 1}, ILPSampler(0))
    )
    study.optimize(objective, 18)
    assert distinct(study.trials) == 18


def test_infinite_values_are_learnt_from_and_64_bits_fit():
    def objective(trial):
        trial.suggest_int("seed", 0, 2**64 - 1)
        return math.inf if (x := trial.suggest_float("x", 0, 1)) > 0.4 else -x

    study = optuna.create_study(sampler=ILPSampler(seed=0))
    study.optimize(objective, 30)
    assert -0.4 <= study.best_value < -0.35


def test_very_wide_integers_and_a_pickled_sampler():
    study = optuna.create_study(sampler=pickle.loads(pickle.dumps(ILPSampler(seed=0))))
    study.optimize(lambda t: math.log(t.suggest_int("n", 1, 10**9, log=True) / 500) ** 2, 15)
    assert 400 < study.best_params["n"] < 600


def test_threads_repeat_no_point():
    study = new_study()
    study.optimize(small, n_trials=1)
    study.optimize(small, n_trials=26, n_jobs=2)
    assert distinct(study.trials) == 27


WORKER = """
import sys, optuna
from botorch_ilp.optuna import ILPSampler
study = optuna.load_study(study_name="s", storage=sys.argv[1], sampler=ILPSampler(seed=0))
print(flush=True)
sys.stdin.read()
study.optimize(lambda t: sum(t.suggest_int(name, 0, 2) for name in "abc"), n_trials=12)
"""


def test_two_processes_on_one_storage_repeat_no_point(tmp_path):
    storage = f"sqlite:///{tmp_path / 'study.db'}"
    study = new_study(study_name="s", storage=storage)
    study.optimize(small, n_trials=3)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    workers = [subprocess.Popen([sys.executable, "-c", WORKER, storage], **pipes) for _ in range(2)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        worker.stdin.close()
    assert [worker.wait() for worker in workers] == [0, 0]
    assert distinct(study.trials) == 27


@pytest.mark.parametrize(
    ("low", "high", "options"),
    [
        (1, 1 + 1e-8, {}),
        (1.7e9, 1.7e9 + 60, {}),
        (-8e307, 8e307, {}),
        (0, 1e308, {}),
        (1e-308, 1e308, {"log": True}),
        (0, 1e25, {"step": 1.0}),
    ],
)
def test_very_narrow_and_very_wide_ranges(low, high, options):
    study = optuna.create_study(sampler=ILPSampler(seed=0))
    study.optimize(lambda t: abs(t.suggest_float("x", low, high, **options) / high - 0.3), 9)
    values = [trial.params["x"] for trial in study.trials]
    assert len(set(values)) == 9
    assert low <= min(values) and max(values) <= high


def excess(trial):
    """Met in a disc that holds 2% of the square."""
    return (trial.params["x"] - 1) ** 2 + (trial.params["y"] - 1.2) ** 2 - 0.5


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("way", ["set_constraint", "constraints_func", "another sampler's"])
def test_constraints_are_learnt_however_they_are_set(way):
    def distance(trial):
        point = [trial.suggest_float(name, -4, 4) for name in "xy"]
        if way == "set_constraint":
            trial.set_constraint("disc", excess(trial))
        return math.hypot(*point)

    listed = {"constraints_func": lambda trial: [excess(trial)]}
    options = {
        "constraints_func": listed,
        "another sampler's": {"independent_sampler": optuna.samplers.TPESampler(seed=0, **listed)},
    }
    study = optuna.create_study(sampler=ILPSampler(seed=0, **options.get(way, {})))
    study.optimize(distance, n_trials=25)
    assert excess(study.best_trial) <= 0
    assert study.best_value < 0.9


def test_constraints_may_be_absent_or_infinite_and_trials_pruned_or_failed():
    def distance(trial):
        point = [trial.suggest_float(name, -4, 4) for name in "xy"]
        if trial.number % 7 == 3:
            raise (optuna.TrialPruned, ZeroDivisionError)[trial.number % 2]
        if excess(trial) > -0.2:
            trial.set_constraint("disc", excess(trial) if excess(trial) < 20 else math.inf)
        if trial.number > 8:
            trial.set_constraint("late", point[0] - 3)
        return math.hypot(*point)

    study = optuna.create_study(sampler=ILPSampler(seed=0))
    study.optimize(distance, n_trials=35, catch=ZeroDivisionError)
    assert excess(study.best_trial) <= 0
    assert study.best_value < 1.1


def test_default_study_repeats_on_any_clock_and_compiles_nothing(monkeypatch, counting_clock):
    def trials_of():
        study = optuna.create_study(sampler=ILPSampler(seed=0))
        study.optimize(lambda trial: bowl(trial) + trial.suggest_float("x", 0, 1), n_trials=12)
        return [trial.params for trial in study.trials]

    monkeypatch.setattr(CachedFunction, "__call__", lambda *_: pytest.fail("It compiles."))
    first = trials_of()
    counting_clock.seconds_per_reading = 60.0
    assert trials_of() == first


@pytest.mark.parametrize("options", [{"time_limit": 2}, {"time_limit": None}, {"solver": "auto"}])
def test_time_limit_still_asks_for_a_proof(options, monkeypatch):
    solvers, solve = set(), proposals.solve_acqf_ilp

    def recorded(function, **arguments):
        solvers.add((arguments["solver"], arguments["time_limit"]))
        return solve(function, **arguments)

    monkeypatch.setattr(proposals, "solve_acqf_ilp", recorded)
    optuna.create_study(sampler=ILPSampler(seed=0, **options)).optimize(small, n_trials=7)
    assert solvers == {("auto", options.get("time_limit", 0.03))}


def below_a(trial):
    a = trial.suggest_int("a", 0, 3)
    return a - 2 * trial.suggest_int("b", 0, a)


def rising(trial):
    low = 0
    for name in "abc":
        low = trial.suggest_int(name, low, 3)
    return abs(low - 2)


def by_kind(trial):
    kind = trial.suggest_categorical("kind", ["small", "large"])
    ends = (0, 6) if kind == "small" else (20, 28)
    return abs(trial.suggest_int("size", *ends, step=2) - 22)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("objective", "count"), [(below_a, 10), (rising, 20), (by_kind, 9)])
def test_range_that_depends_on_other_parameters_repeats_nothing(objective, count, seed):
    study = optuna.create_study(sampler=ILPSampler(seed=seed))
    study.optimize(objective, count)
    assert distinct(study.trials) == count


def test_startup_trials_cover_each_parameter():
    def objective(trial):
        return trial.suggest_categorical("ligand", range(12)) + trial.suggest_int("base", 0, 3)

    study = optuna.create_study(sampler=ILPSampler(seed=0, n_startup_trials=12))
    study.optimize(objective, 12)
    assert len({trial.params["ligand"] for trial in study.trials}) == 12


def test_study_that_is_fixed_to_a_worse_context_tunes_that_context():
    def objective(trial):
        line = trial.suggest_categorical("line", ["new", "old"])
        return 2 * (line == "old") + sum((trial.suggest_float(x, 0, 1) - 0.3) ** 2 for x in "abc")

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 20)
    study.sampler = optuna.samplers.PartialFixedSampler({"line": "old"}, ILPSampler(seed=0))
    study.optimize(objective, 15)
    assert min(trial.value for trial in study.trials[20:]) < 2.005


def test_choice_that_always_crashes_is_learnt():
    def objective(trial):
        value = sum(abs(trial.suggest_int(name, 1, 12) - 5) for name in "ab")
        if trial.suggest_categorical("precision", ["single", "double", "half"]) == "half":
            raise MemoryError
        return value

    study = optuna.create_study(sampler=ILPSampler(seed=0))
    study.optimize(objective, 40, catch=MemoryError)
    assert sum(trial.value is None for trial in study.trials[20:]) <= 4
