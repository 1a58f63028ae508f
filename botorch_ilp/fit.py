"""BoTorch's `fit_gpytorch_mll`, under its own name and signature, with a faster optimiser.

Change the import and nothing else. A call that we cannot serve goes to BoTorch's own function, and
the logger `botorch_ilp` says why at level `INFO`.
"""

from typing import Any

import botorch.fit
from botorch.exceptions import ModelFittingError, UnsupportedError
from botorch.models import ModelListGP
from botorch.utils.context_managers import module_rollback_ctx
from gpytorch.mlls import MarginalLogLikelihood, SumMarginalLogLikelihood

from botorch_ilp.fitting.optimizer import fit_exact_gp
from botorch_ilp.fitting.scope import refuse_unserved_fit
from botorch_ilp.frameworks.hand_over import drop_in

__all__ = ["fit_gpytorch_mll"]

_botorch_fit = botorch.fit.fit_gpytorch_mll


@drop_in(_botorch_fit)
def fit_gpytorch_mll(
    mll: MarginalLogLikelihood, optimizer_kwargs: dict[str, Any] | None, kwargs: dict[str, Any]
) -> MarginalLogLikelihood:
    """Train the model of `mll` in place, and return `mll` in eval mode.

    The objective, the priors, the constraints and the frozen parameters are BoTorch's. So are the
    retries, and the `ModelFittingError` after the last of them, since BoTorch's own loop runs our
    optimiser. After any error the model has the parameters that it came with.
    """
    if not isinstance(mll, MarginalLogLikelihood):
        raise UnsupportedError(f"Its `mll` is a {type(mll).__name__}.")
    if hasattr(mll.model, "custom_fit"):
        raise UnsupportedError("Its model has a `custom_fit`.")
    was_training = mll.model.training
    try:
        if isinstance(mll, SumMarginalLogLikelihood) and isinstance(mll.model, ModelListGP):
            return _fit_each(mll, optimizer_kwargs=optimizer_kwargs, **kwargs)
        refuse_unserved_fit(mll, optimizer_kwargs or {})
        return _botorch_fit(
            mll, optimizer=fit_exact_gp, optimizer_kwargs=optimizer_kwargs, **kwargs
        )
    except (ModelFittingError, UnsupportedError):  # BoTorch leaves a failed fit in train mode.
        raise
    except BaseException:
        mll.train(was_training)
        raise


def _fit_each(mll: SumMarginalLogLikelihood, **arguments: Any) -> SumMarginalLogLikelihood:
    """Fit the members of a `ModelListGP`. If one fails, the earlier ones are put back too."""
    mll.train()
    with module_rollback_ctx(mll) as checkpoint:
        for member in mll.mlls:
            fit_gpytorch_mll(member, **arguments)
        checkpoint.clear()
    if any(member.training for member in mll.mlls):
        return mll
    return mll.eval()
