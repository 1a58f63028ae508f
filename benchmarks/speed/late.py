"""Late models of pest control, whose proofs are among the hardest on a grid.

They come from two loops for each seed. If the data's folder has `late_pest.jsonl`, its models are
measured too. Each line holds `X`, `y`, `lengthscale`, `outputscale`, `noise` and `constant`.
"""

import json
from functools import partial

import torch

from benchmarks.speed.campaigns import NAMES, measure
from benchmarks.speed.loops import DATA, Space, Step, kept_steps, run_loop
from benchmarks.speed.measure import Jobs
from benchmarks.study.field import field_task

COUNTS = 90, 110, 130, 150
SPACE = Space((5,) * 25, is_scaled=True)


def late_steps(seed: int) -> list[Step]:
    function = field_task("PestControl", DATA, seed).function
    return kept_steps("late pest", seed, partial(run_loop, "late pest", function, SPACE, COUNTS))


def stored_step(line: str) -> Step:
    stored = {
        key: torch.tensor(value, dtype=torch.double) for key, value in json.loads(line).items()
    }
    X = stored["X"]
    Y = stored["y"].view(-1, 1)
    model = SPACE.model(X, Y)
    model.covar_module.base_kernel.lengthscale = stored["lengthscale"]
    model.covar_module.outputscale = stored["outputscale"]
    model.likelihood.noise = stored["noise"]
    model.mean_module.constant = stored["constant"]
    return Step("stored pest", SPACE, X, Y, dict(model.named_parameters()))


def jobs(seed: int) -> Jobs:
    path = DATA / "late_pest.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    kinds = {
        "new loops": late_steps(2 * seed) + late_steps(2 * seed + 1),
        "stored": list(map(stored_step, lines)),
    }
    for kind, steps in kinds.items():
        for number, step in enumerate(steps):
            for name in NAMES:
                yield f"{kind} {name} {number}", partial(measure, step, name, f"{kind}, {name}")
