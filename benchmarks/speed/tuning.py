"""Tuning problems, each a loss of some parameters. They are written for Optuna's `suggest`."""

import math

import numpy as np
import torch
from botorch.test_functions import Hartmann
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC

DIGITS, LABELS = load_digits(return_X_y=True)


def network(trial) -> float:
    rate = math.log10(trial.suggest_float("rate", 1e-5, 1.0, log=True))
    dropout = trial.suggest_float("dropout", 0.0, 0.8)
    layers = trial.suggest_int("layers", 1, 8)
    width = math.log2(trial.suggest_int("width", 16, 512, log=True))
    unit = trial.suggest_categorical("unit", ["relu", "tanh", "gelu"])
    if trial.suggest_categorical("optimiser", ["sgd", "adam"]) == "sgd":
        momentum = trial.suggest_float("momentum", 0.0, 0.99)
        step = rate + 1.2 + momentum / 2
        loss = (0.9 - momentum) ** 2 / 3
    else:
        step, loss = rate + 3.0, 0.03
    loss += math.log1p(step**2 * (3 if step > 0 else 1)) / 4 + (dropout - width / 30) ** 2
    return (
        loss
        + (layers - 4) ** 2 / 50
        + (width - 7.5) ** 2 / 60
        + {"relu": 0.03, "tanh": 0.15, "gelu": 0}[unit]
    )


def pipeline(trial) -> float:
    """The error on the other digits of a support vector machine that has seen every sixth."""
    scaler = trial.suggest_categorical("scaler", ["standard", "range"])
    kernel = trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])
    model = make_pipeline(
        StandardScaler() if scaler == "standard" else MinMaxScaler(),
        PCA(trial.suggest_int("components", 2, 40), random_state=0),
        SVC(
            C=trial.suggest_float("C", 1e-2, 1e3, log=True),
            gamma=trial.suggest_float("gamma", 1e-4, 10.0, log=True),
            kernel=kernel,
            max_iter=10_000,  # Some settings would take many minutes.
            degree=trial.suggest_int("degree", 1, 4) if kernel == "poly" else 3,
        ),
    )
    is_seen = np.arange(len(DIGITS)) % 6 == 0
    return 1 - model.fit(DIGITS[is_seen], LABELS[is_seen]).score(DIGITS[~is_seen], LABELS[~is_seen])


def boosting(trial) -> float:
    rate = math.log(trial.suggest_float("rate", 1e-3, 1.0, log=True))
    trees = math.log(trial.suggest_int("trees", 10, 1000, log=True))
    depth = trial.suggest_int("depth", 2, 12)
    rows, columns = (trial.suggest_float(name, 0.2, 1.0) for name in ("rows", "columns"))
    penalty = math.log(trial.suggest_float("penalty", 1e-3, 1e2, log=True))
    growth = trial.suggest_categorical("growth", ["depth", "leaf"])
    fit = rate + trees + math.log(depth) - math.log1p(math.exp(penalty)) / 3 - 4
    loss = (
        math.sqrt(1 + fit**2) - 1 + math.exp(rate) / 2 + (depth - 6 - (growth == "leaf")) ** 2 / 80
    )
    return loss + (rows - 0.7) ** 2 + (rows * columns - 0.4) ** 2 + (penalty - 1) ** 2 / 200


def hartmann(trial) -> float:
    x = [trial.suggest_float(f"x{i}", 0.0, 1.0) for i in range(6)]
    return Hartmann(6)(torch.tensor(x, dtype=torch.double)).item()


def with_cost(problem):
    """A second objective, which grows with the model's size."""

    def objectives(trial) -> tuple[float, float]:
        loss, chosen = problem(trial), trial.params
        size = chosen.get("layers", chosen.get("depth")) * chosen.get("width", chosen.get("trees"))
        return loss, math.log10(size)

    return objectives


PROBLEMS = {problem.__name__: problem for problem in (network, pipeline, boosting, hartmann)}


def under_latency(trial) -> float:
    """The network, if it is small enough."""
    loss, chosen = network(trial), trial.params
    latency = chosen["layers"] * chosen["width"] ** 1.5 / (40 if chosen["unit"] == "relu" else 25)
    trial.set_constraint("latency", latency - 20)
    return loss


def in_a_ball(trial) -> float:
    """Hartmann 6, in a part of a ball that holds under 1% of the cube."""
    loss, x = hartmann(trial), np.array(list(trial.params.values()))
    trial.set_constraint("ball", np.linalg.norm(x - [0.3, 0.3, 0.4, 0.2, 0.4, 0.5]) - 0.35)
    trial.set_constraint("wave", math.sin(6 * x[0]) - x[1] - 0.6)
    return loss


def front_in_memory(trial) -> tuple[float, float]:
    """Boosting and its cost, if it fits in memory."""
    objectives, chosen = with_cost(boosting)(trial), trial.params
    trial.set_constraint("memory", 2 ** chosen["depth"] * chosen["trees"] * chosen["rows"] - 400)
    return objectives


CONSTRAINED = {problem.__name__: problem for problem in (under_latency, in_a_ball, front_in_memory)}
