"""Our loop, in the settings that the study compares."""

from functools import partial

import torch

from benchmarks.study.baselines import Evaluate
from benchmarks.tasks import Task
from botorch_ilp import ILPBO, MarginSchedule

DECAYS = (0.99, 0.97, 0.95, 0.90, 0.85, 0.80)
TIME_LIMIT = 0.2


def ilpbo(acquisition: str, decay: float | None, task: Task, evaluate: Evaluate) -> None:
    d, is_binary = len(task.sizes), set(task.sizes) == {2}
    optimizer = ILPBO(
        d,
        acquisition=acquisition,
        schedule=None if decay is None else MarginSchedule(d, decay=decay),
        seed=task.seed,
        time_limit=TIME_LIMIT,
        discrete_choices=None if is_binary else [torch.arange(size) for size in task.sizes],
        categorical_features=task.categorical,
    )
    optimizer.tell(task.starts, [evaluate(x) for x in task.starts])
    while True:
        X = optimizer.ask()
        optimizer.tell(X, [evaluate(X[0].numpy(), optimizer.history[-1].certified)])


OURS = {
    "auto": partial(ilpbo, "auto", None),
    "single": partial(ilpbo, "mean", 0.95),
    "multi": partial(ilpbo, "mean", None),
    "ucb": partial(ilpbo, "ucb", None),
    "log-ei": partial(ilpbo, "log_ei", None),
    **{f"decay-{decay:.2f}": partial(ilpbo, "mean", decay) for decay in DECAYS},
}
