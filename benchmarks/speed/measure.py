"""What every part of the benchmark shares: a timed pair of calls, as one row of results."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from botorch_ilp import ILPResult, Status

# The first of the seeds that are reported. Tune on others.
SEED = 200
MODELS = Path("benchmarks/results/models")


@dataclass
class Row:
    """Rows of one `case` make a line of a table. `lead` is our value less the peer's."""

    case: str
    seconds: float
    peer_seconds: float = math.nan
    lead: float = math.nan
    picks: int = 0
    proved: int = 0
    figure: float = math.nan  # Any other, which the part describes.

    @classmethod
    def of(cls, case: str, result: ILPResult, *peer: float, figure: float = math.nan) -> "Row":
        """Compiling is not timed: each part makes a first call before it measures."""
        proved = result.statuses.count(Status.OPTIMAL)
        return cls(
            case, result.seconds, *peer, picks=len(result.statuses), proved=proved, figure=figure
        )


# A part lists its jobs by name. A run that is resumed leaves out those that it has finished.
Jobs = Iterator[tuple[str, Callable[[], Iterable[Row]]]]


def timed(function: Callable, *arguments, **keywords) -> tuple:
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def kept(name: str, seed: int, make: Callable[[], list[dict]]) -> list[dict]:
    """Models are made once for a seed, and stored. Two processes may both make the same ones."""
    path = MODELS / f"{name.replace(' ', '_')}_{seed}.pt"
    if not path.exists():
        torch.manual_seed(seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        torch.save(make(), draft)
        draft.replace(path)
    return torch.load(path, weights_only=True)


def lead(function, ours: Tensor, theirs: Tensor) -> float:
    """Of the first picks, by the function itself."""
    with torch.no_grad():
        return (function(ours[None, :1]) - function(theirs[None, :1])).item()


def in_new_process(code: str, **environment: str) -> str:
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def peak_megabytes() -> int:
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) // 1024
