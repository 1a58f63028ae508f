import itertools
import math
import pickle
import subprocess
import sys
import warnings

import optuna
import pytest
from optuna.trial import TrialState

from botorch_ilp import ILPBO
from botorch_ilp.optuna import ILPSampler
from tests.oracle import tensor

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
    return optuna.create_study(sampler=ILPSampler(seed=0), **options)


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


@pytest.mark.parametrize(
    ("objective", "directions"),
    [
        (lambda t: small(t) + t.suggest_float("x", 0, 1) + t.suggest_float("y", 0, 1), 1),
        (lambda t: (small(t), -small(t)), 2),
        (lambda t: small(t) + t.suggest_int(f"x{t.number % 2}", 0, 3), 1),
    ],
)
def test_the_rest_goes_to_the_independent_sampler_with_one_warning(objective, directions):
    study = new_study(directions=["minimize"] * directions)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.optimize(objective, n_trials=10)
    assert sum("ILPSampler" in str(warning.message) for warning in caught) == 1
    assert {trial.state for trial in study.trials} == {TrialState.COMPLETE}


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
