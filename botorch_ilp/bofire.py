"""An acquisition optimiser for BoFire that proves its candidates. Needs the extra `bofire`.

`frameworks/bofire_space.py` translates the domain. This module solves it, or else leaves the call
to one of BoFire's own optimisers.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import OptimizationWarning, UnsupportedError
from torch import Tensor

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.options import check_options
from botorch_ilp.errors import InfeasibleConstraintsError, InvalidArgumentError
from botorch_ilp.frameworks.extras import SECONDS_PER_CANDIDATE, needs_extra
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.reading.held import pending_points_of
from botorch_ilp.result import ILPResult

with needs_extra("bofire"):
    import pandas as pd
    from bofire.data_models.constraints.api import InterpointEqualityConstraint
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.strategies.api import BotorchOptimizer as BotorchSettings
    from bofire.data_models.strategies.api import GeneticAlgorithmOptimizer as GeneticSettings
    from bofire.strategies.predictives.acqf_optimization import (
        AcquisitionOptimizer,
        get_optimizer,
    )

    from botorch_ilp.frameworks import bofire_space

__all__ = ["ILPOptimizer"]

logger = logging.getLogger("botorch_ilp")

# The default time limit for each candidate if an input is continuous, and no constraint says which
# inputs may be zero.
_SECONDS_PER_CONTINUOUS_CANDIDATE = 0.2
# The arguments of `solve_acqf_ilp` that `ILPOptimizer` takes.
_OPTIONS = ("margin", "max_batch_size", "max_distance", "options", "solver", "time_limit")


class ILPOptimizer(AcquisitionOptimizer):
    """Optimises over a domain without listing its points.

    If it leaves a call to BoFire's own optimiser, it logs why.

    Args:
        options: `margin`, `max_batch_size`, `max_distance`, `options`, `solver` and `time_limit`,
            as in `optimize_acqf_ilp`. The default limit is 3 s for each candidate, or 0.2 s
            if an input is continuous.

    Attributes:
        result: The last `ILPResult`, or `None` if BoFire's own optimiser ran.

    Example:
        >>> strategy.acqf_optimizer = ILPOptimizer()
    """

    # The topics that this optimiser has warned of already.
    _warned: frozenset[str] = frozenset()

    def __init__(self, **options: Any) -> None:
        unknown = sorted(set(options) - set(_OPTIONS))
        if unknown:
            raise InvalidArgumentError(f"`{unknown[0]}` is not among the options {_OPTIONS}.")
        check_options(
            options.get("solver", "auto"), options.get("time_limit"), options.get("options")
        )
        super().__init__(BotorchSettings())
        self.prefer_exhaustive_search_for_purely_categorical_domains = False
        self.options = options
        self.result: ILPResult | None = None

    def _optimize(
        self,
        candidate_count: int,
        acqfs: list[AcquisitionFunction],
        domain: Domain,
        experiments: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        self.result = None
        for message in _ignored_settings(domain):
            self._warn_once(message, topic=message)

        reason = _unsupported_reason(domain, acqfs)
        if reason is None:
            try:
                candidates = self._solve(candidate_count, acqfs, domain, experiments)
                return self._candidates_tensor_to_dataframe(candidates, domain)
            except InfeasibleConstraintsError as error:
                # BoFire searches between the steps too, so it may find a point where we find none.
                if not any(getattr(feature, "stepsize", None) for feature in domain.inputs.get()):
                    raise
                reason = f"On the grid of its steps: {error}"

        fallback = _fallback_optimizer(domain)
        logger.info(
            "ILPOptimizer leaves this call to BoFire's %s. %s", type(fallback).__name__, reason
        )
        return fallback.optimize(candidate_count, acqfs, domain, experiments)

    def _warn_once(self, message: str, topic: str) -> None:
        if topic not in self._warned:
            self._warned |= {topic}
            warnings.warn(f"{message} This is said once.", OptimizationWarning, stacklevel=3)

    def _solve(
        self,
        candidate_count: int,
        acqfs: list[AcquisitionFunction],
        domain: Domain,
        experiments: pd.DataFrame | None,
    ) -> Tensor:
        """Returns the `candidate_count x d` candidates, in the model's columns.

        There is either one function for the whole batch or, as in ParEGO, one for each candidate.
        """
        d = len(domain.inputs)
        q = candidate_count // len(acqfs)
        space = bofire_space.space_arguments(domain, q)
        options: dict[str, Any] = {"time_limit": q * _default_seconds(space, d), **self.options}
        tried = self._encoded(experiments, domain)
        pending = torch.from_numpy(pending_points_of(acqfs[0], d))

        candidates = torch.empty(0, d, dtype=torch.float64)
        for acqf in acqfs:
            # The first function holds the pending points itself, and the later ones do not.
            X_pending = torch.cat([pending, candidates]) if len(candidates) else None
            self.result = solve_acqf_ilp(
                acqf,
                q=q,
                X_avoid=torch.cat([tried, pending]),
                X_pending=X_pending,
                bounds=space.bounds,
                discrete_dims=space.discrete_dims,
                inequality_constraints=space.inequality_constraints,
                equality_constraints=space.equality_constraints,
                cardinality_constraints=space.cardinality_constraints,
                semicontinuous_dims=space.semicontinuous_dims,
                forbidden=space.forbidden,
                **options,
            )
            candidates = torch.cat([candidates, self.result.candidates])
            if self.result.message:
                self._warn_once(self.result.message, topic="proofs")
        return candidates

    def _encoded(self, experiments: pd.DataFrame | None, domain: Domain) -> Tensor:
        """The experiments' inputs as `n x d` points, in the model's columns."""
        if experiments is None:
            return torch.empty(0, len(domain.inputs), dtype=torch.float64)
        encoded = domain.inputs.transform(experiments, self._input_preprocessing_specs(domain))
        return torch.tensor(encoded.to_numpy(dtype=float).tolist(), dtype=torch.float64)


def _default_seconds(space: SpaceArguments, d: int) -> float:
    """The default time limit for each candidate."""
    is_discrete = len(space.discrete_dims or ()) == d
    # The shorter limit would cut short the search for which inputs of a mixture are zero.
    is_mixture = bool(space.cardinality_constraints or space.semicontinuous_dims)
    if is_discrete or is_mixture:
        return SECONDS_PER_CANDIDATE
    return _SECONDS_PER_CONTINUOUS_CANDIDATE


def _ignored_settings(domain: Domain) -> Iterator[str]:
    """A warning for each kind of setting in the domain that `ILPOptimizer` does not follow."""
    features = domain.inputs.get()
    if any(getattr(feature, "local_relative_bounds", None) for feature in features):
        yield (
            "ILPOptimizer searches the whole domain, whatever `local_relative_bounds` say. "
            "For steps within them, keep BoFire's optimiser and its `local_search_config`."
        )
    keys = [
        feature.key for feature in features if bofire_space.zero_is_rounded_away(feature, domain)
    ]
    if keys:
        yield (
            f"ILPOptimizer proposes no zero for {keys}, whatever `allow_zero` says, since "
            "BoFire would round it to the nearest step. List the values in a `DiscreteInput`."
        )


def _unsupported_reason(domain: Domain, acqfs: list[AcquisitionFunction]) -> str | None:
    """Why BoFire's own optimiser must take this call, or `None` if we can."""
    if any(isinstance(acqf, OneShotAcquisitionFunction) for acqf in acqfs):
        return "It has a one-shot acquisition function."
    if len(acqfs) > 1 and domain.constraints.get(InterpointEqualityConstraint):
        return "It has an InterpointEqualityConstraint, and a function for each candidate."
    return bofire_space.unsupported_reason(domain)


def _fallback_optimizer(domain: Domain) -> AcquisitionOptimizer:
    """The first of BoFire's own optimisers that it would let a strategy use on this domain."""
    classes = {type(constraint) for constraint in domain.constraints}
    for settings in (BotorchSettings(), GeneticSettings()):
        with suppress(ValueError):  # That is how `validate_domain` refuses a domain.
            settings.validate_domain(domain)
            if all(settings.is_constraint_implemented(cls) for cls in classes):
                return get_optimizer(settings)
    names = ", ".join(sorted(cls.__name__ for cls in classes))
    raise UnsupportedError(
        "Neither ILPOptimizer nor one of BoFire's optimisers keeps all of the domain's "
        f"constraints: {names}."
    )
