"""The methods that ours are compared with.

Each evaluates the task's starting points and then proposes for ever; ``evaluate`` ends the run
by raising.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import optuna
import torch
from bayes_opt import BayesianOptimization
from bayes_opt.acquisition import UpperConfidenceBound
from botorch.acquisition import LogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf_discrete_local_search
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import differential_evolution

from benchmarks.study.bocs import HorseshoeChain, maximise_quadratic, quadratic_features
from benchmarks.tasks import STARTS, Task

Evaluate = Callable[..., float]  # of a point, and of whether it was a proved optimum
Propose = Callable[[np.ndarray, np.ndarray], np.ndarray]


def propose_for_ever(task: Task, evaluate: Evaluate, propose: Propose) -> None:
    points = list(task.starts)
    values = [evaluate(x) for x in points]
    while True:
        points.append(propose(np.array(points, dtype=float), np.array(values)))
        values.append(evaluate(points[-1]))


def random_search(task: Task, evaluate: Evaluate) -> None:
    rng = np.random.default_rng(task.seed)

    def unseen_point(X: np.ndarray, _: np.ndarray) -> np.ndarray:
        x = X[0]
        while (x == X).all(axis=1).any():
            x = rng.integers(task.sizes)
        return x

    propose_for_ever(task, evaluate, unseen_point)


def bocs(task: Task, evaluate: Evaluate) -> None:
    rng, d = np.random.default_rng(task.seed), len(task.sizes)
    chain = HorseshoeChain(d * (d + 1) // 2, rng)
    propose_for_ever(
        task,
        evaluate,
        lambda X, y: maximise_quadratic(chain.draw(quadratic_features(X), y), d, rng),
    )


def botorch_local_search(task: Task, evaluate: Evaluate) -> None:
    torch.manual_seed(task.seed)
    choices = [torch.arange(size, dtype=torch.double) for size in task.sizes]

    def best_log_ei(X: np.ndarray, y: np.ndarray) -> np.ndarray:
        train_X, train_Y = torch.tensor(X), torch.tensor(y).unsqueeze(-1)
        model = SingleTaskGP(train_X, train_Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        log_ei = LogExpectedImprovement(model, best_f=train_Y.max())
        candidate, _ = optimize_acqf_discrete_local_search(log_ei, choices, q=1, X_avoid=train_X)
        return candidate[0].numpy()

    propose_for_ever(task, evaluate, best_log_ei)


class BatchedUpperConfidenceBound(UpperConfidenceBound):
    """The package's UCB, with each generation of its differential evolution scored in one call.

    The package scores one point per call, which takes many seconds a step at 30 bits.
    """

    def _smart_minimize(self, acq, space, x_seeds, random_state) -> tuple[np.ndarray, float]:
        population = space.random_sample(15 * space.dim, random_state=random_state)
        population[: len(x_seeds)] = x_seeds
        result = differential_evolution(
            lambda columns: acq(columns.T),
            space.bounds,
            init=population,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=random_state,
        )
        return result.x, result.fun


def bayes_opt_ucb(task: Task, evaluate: Evaluate) -> None:
    names = [f"x{i:03}" for i in range(len(task.sizes))]
    optimizer = BayesianOptimization(
        f=None,
        pbounds={name: (0, size - 1, int) for name, size in zip(names, task.sizes, strict=True)},
        acquisition_function=BatchedUpperConfidenceBound(),
        random_state=task.seed,
        allow_duplicate_points=True,
        verbose=0,
    )
    optimizer.set_gp_params(n_restarts_optimizer=20)

    def suggest(X: np.ndarray, y: np.ndarray) -> np.ndarray:
        for row in range(len(optimizer.space), len(X)):
            optimizer.register(dict(zip(names, X[row].astype(int), strict=True)), y[row])
        suggestion = optimizer.suggest()
        return np.array([suggestion[name] for name in names])

    propose_for_ever(task, evaluate, suggest)


def optuna_search(sampler: type, task: Task, evaluate: Evaluate) -> None:
    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    study = optuna.create_study(
        direction="maximize", sampler=sampler(seed=task.seed, n_startup_trials=STARTS)
    )
    for start in task.starts:
        study.enqueue_trial({f"x{i}": int(value) for i, value in enumerate(start)})
    while True:
        trial = study.ask()
        x = [
            trial.suggest_categorical(f"x{i}", range(size))
            if i in task.categorical
            else trial.suggest_int(f"x{i}", 0, size - 1)
            for i, size in enumerate(task.sizes)
        ]
        study.tell(trial, evaluate(np.array(x)))


BASELINES = {
    "random": random_search,
    "bo-ucb": bayes_opt_ucb,
    "bocs": bocs,
    "optuna-gp": partial(optuna_search, optuna.samplers.GPSampler),
    "optuna-tpe": partial(optuna_search, optuna.samplers.TPESampler),
    "botorch": botorch_local_search,
}
