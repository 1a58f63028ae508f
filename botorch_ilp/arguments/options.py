"""Check the arguments that say how to solve: `solver`, `time_limit` and `options`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from botorch_ilp.arguments.values import positive_number, whole_number
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.choose import SOLVERS
from botorch_ilp.solvers.ilp.highs import HARMLESS_OPTIONS, is_harmless, new_highs

_KEYS = ("highs", "progress", "threads", "tolerance")


@dataclass(frozen=True)
class Options:
    solver: str
    tolerance: float | None
    progress: bool | None
    budget: Budget

    @property
    def falls_back(self) -> bool:
        """Whether the function itself serves where it cannot be read."""
        return self.solver in ("auto", "local_search")


def check_options(solver: Any, time_limit: Any, options: Any) -> Options:
    """The time limit starts to run here."""
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InvalidArgumentError(f"`solver` must be one of {SOLVERS}, got {solver!r}.")
    if time_limit is None:
        time_limit = math.inf
    seconds = 0.0 if time_limit == 0 else positive_number("time_limit", time_limit)
    options = {} if options is None else options
    if not isinstance(options, Mapping) or not set(options) <= set(_KEYS):
        raise InvalidArgumentError(
            f"`options` must be a dict with keys from {_KEYS}, got {options!r}. "
            "Drop those that only BoTorch's optimisers take."
        )
    tolerance, progress = None, options.get("progress")
    if "tolerance" in options:
        tolerance = positive_number("options['tolerance']", options["tolerance"])
    if not (progress is None or isinstance(progress, bool)):
        raise InvalidArgumentError(
            f"`options['progress']` must be True, False or None, got {progress!r}."
        )
    threads = whole_number("options['threads']", options.get("threads", torch.get_num_threads()), 1)
    highs = _check_highs(options.get("highs", {}))
    budget = Budget(
        limit=seconds, threads=threads, highs=highs, may_give_up=solver == "auto"
    ).within(seconds)
    return Options(str(solver), tolerance, progress, budget)


def _check_highs(options: Any) -> dict[str, object]:
    try:
        if options:
            new_highs(options)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"`options['highs']` must be a dict of valid HiGHS options, but it refuses {error}."
        ) from None
    for name, value in (options or {}).items():
        if not is_harmless(name, value):
            raise InvalidArgumentError(
                f"`options['highs']` sets {name}={value!r}, which could change the problem or "
                f"its bound. Leave it out. Allowed are: {', '.join(HARMLESS_OPTIONS)}."
            )
    return dict(options or {})
