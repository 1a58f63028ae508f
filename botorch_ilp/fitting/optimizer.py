"""The optimiser that we give to BoTorch's fitting loop, in place of `fit_gpytorch_mll_scipy`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from botorch.optim.closures import get_loss_closure
from botorch.optim.core import OptimizationResult, OptimizationStatus
from botorch.optim.fit import fit_gpytorch_mll_scipy
from botorch.optim.utils import get_parameters
from botorch.utils.context_managers import parameter_rollback_ctx

from botorch_ilp.allocator import keep_freed_memory
from botorch_ilp.blas import one_blas_thread
from botorch_ilp.clock import clock
from botorch_ilp.fitting.autograd import autograd_objective
from botorch_ilp.fitting.closed_form import closed_form_objectives
from botorch_ilp.fitting.hyperparameters import Hyperparameters
from botorch_ilp.fitting.multistart import minimise
from botorch_ilp.fitting.objective import Objective
from botorch_ilp.frameworks.hand_over import log_hand_over
from botorch_ilp.problem.unreadable import UnreadableError
from botorch_ilp.reading.matching import unreadable_on_failure

# How far the caller's own loss, which is a mean over the observations, may lie from ours.
_TOLERANCES = {torch.float64: 1e-4, torch.float32: 1e-2}


def fit_exact_gp(
    mll: Any,
    closure: None = None,
    options: Mapping[str, Any] | None = None,
    timeout_sec: float | None = None,
) -> OptimizationResult:
    """Make one attempt on an `mll` in train mode.

    If ours fails in any way, BoTorch's own optimiser makes the attempt, from the same start. So
    every failure, warning and retry that the caller sees is one of BoTorch's.
    """
    deadline = math.inf if timeout_sec is None else clock() + timeout_sec
    parameters = get_parameters(mll, requires_grad=True)
    try:
        with parameter_rollback_ctx(parameters) as checkpoint, unreadable_on_failure("the model"):
            result = _fit(mll, options or {}, deadline)
            checkpoint.clear()
            return result
    except UnreadableError as error:
        log_hand_over("fit_gpytorch_mll", f"We cannot fit {error}.")
    seconds_left = None if timeout_sec is None else max(deadline - clock(), 0.0)
    return fit_gpytorch_mll_scipy(mll, options=options, timeout_sec=seconds_left)


@one_blas_thread()
@torch.enable_grad()
@np.errstate(all="ignore")
def _fit(mll: Any, options: Mapping[str, Any], deadline: float) -> OptimizationResult:
    keep_freed_memory()
    hyperparameters = Hyperparameters(mll)
    values = hyperparameters.initial.copy()
    loss = 0.0
    num_evaluations = 0
    for objective in read_objectives(mll, hyperparameters):
        descent = minimise(objective, options, deadline)
        if descent.loss == math.inf:
            raise UnreadableError("a model whose loss cannot be computed at its start")
        if descent.is_stuck:
            raise UnreadableError("a model on which our line search fails")
        values[objective.free] = descent.values
        loss += descent.loss
        num_evaluations += descent.num_evaluations
    hyperparameters.write(values)
    _check(mll, loss)
    status = OptimizationStatus.STOPPED if clock() >= deadline else OptimizationStatus.SUCCESS
    return OptimizationResult(step=num_evaluations, fval=loss, status=status)


def read_objectives(mll: Any, hyperparameters: Hyperparameters) -> list[Objective]:
    """Independent objectives, whose losses add up to BoTorch's."""
    if not hyperparameters.free:
        raise UnreadableError("a model without a free parameter")
    try:
        return closed_form_objectives(mll, hyperparameters)
    except UnreadableError:
        return [autograd_objective(mll, hyperparameters)]


def _check(mll: Any, our_loss: float) -> None:
    """Evaluate the caller's own `mll` once, at the parameters that we have written."""
    with torch.no_grad():
        losses = get_loss_closure(mll)()
    their_loss = losses.sum().item()
    tolerance = _TOLERANCES[mll.model.train_targets.dtype] * losses.numel()
    if not abs(their_loss - our_loss) <= tolerance:  # NaN fails too.
        raise UnreadableError(
            f"a model whose own loss is {their_loss:.6g} where ours is {our_loss:.6g}"
        )
