"""Proved candidates in BoFire. Needs the extra `bofire`."""

import warnings
from collections.abc import Iterator
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import OptimizationWarning
from torch import Tensor

from botorch_ilp.arguments.options import check_options
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.frameworks.extras import needs_extra
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.reading.pending import own_pending
from botorch_ilp.result import ILPResult

with needs_extra("bofire"):
    import pandas as pd
    from bofire.data_models.constraints.api import (
        CategoricalExcludeConstraint,
        LinearEqualityConstraint,
        LinearInequalityConstraint,
    )
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import CategoricalInput, DiscreteInput
    from bofire.data_models.strategies.api import BotorchOptimizer as BotorchSettings
    from bofire.strategies.predictives.acqf_optimization import (
        AcquisitionOptimizer,
        BotorchOptimizer,
    )

__all__ = ["ILPOptimizer"]

_OPTIONS = ("margin", "max_batch_size", "max_distance", "options", "solver", "time_limit")
_CONSTRAINTS = (CategoricalExcludeConstraint, LinearEqualityConstraint, LinearInequalityConstraint)
_TOLERANCE = 1e-6
# Whether each of two conditions holds, in the cases that an operator excludes.
_EXCLUDED = {
    "AND": [(True, True)],
    "XOR": [(True, False), (False, True)],
    "OR": [(True, True), (True, False), (False, True)],
}


class ILPOptimizer(AcquisitionOptimizer):
    """Solves discrete domains without listing them, and leaves the others to BoFire's optimiser.

    Args:
        options: `margin`, `max_batch_size`, `max_distance`, `options`, `solver` and `time_limit`,
            as in `optimize_acqf_ilp`.

    Attributes:
        result: The last `ILPResult`, or `None` if BoFire's own optimiser ran.

    Example:
        >>> strategy.acqf_optimizer = ILPOptimizer()
    """

    def __init__(self, **options: Any) -> None:
        if unknown := sorted(set(options) - set(_OPTIONS)):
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
        levels = {feature.key: _levels(feature) for feature in domain.inputs.get()}
        if not all(levels.values()) or len(domain.constraints.get(excludes=list(_CONSTRAINTS))):
            own = BotorchOptimizer(BotorchSettings())
            return own.optimize(candidate_count, acqfs, domain, experiments)
        columns = [torch.tensor(list(own.values()), dtype=torch.float64) for own in levels.values()]
        tried, picked = self._encoded(experiments, domain), self._encoded(None, domain)
        pending = torch.from_numpy(own_pending(acqfs[0], len(levels)))
        for acqf in acqfs:  # ParEGO has one for each candidate, and only the first holds `pending`.
            self.result = solve_acqf_ilp(
                acqf,
                q=candidate_count if len(acqfs) == 1 else 1,
                X_avoid=torch.cat([tried, pending]),
                X_pending=torch.cat([pending, picked]) if len(picked) else None,
                discrete_choices=columns,
                inequality_constraints=list(_linear_rows(domain)),
                forbidden=list(_exclusions(domain, levels)),
                **self.options,
            )
            picked = torch.cat([picked, self.result.candidates])
            if self.result.message:
                warnings.warn(self.result.message, OptimizationWarning, stacklevel=2)
        return self._candidates_tensor_to_dataframe(picked, domain)

    def _encoded(self, experiments: pd.DataFrame | None, domain: Domain) -> Tensor:
        if experiments is None:
            return torch.empty(0, len(domain.inputs), dtype=torch.float64)
        encoded = domain.inputs.transform(experiments, self._input_preprocessing_specs(domain))
        return torch.tensor(encoded.to_numpy(dtype=float).tolist(), dtype=torch.float64)


def _levels(feature: Any) -> dict[Any, float]:
    """The number that the model sees for each allowed value. Empty for a continuous input."""
    if isinstance(feature, CategoricalInput):
        return {name: feature.categories.index(name) for name in feature.get_allowed_categories()}
    values = feature.values if isinstance(feature, DiscreteInput) else feature.fixed_value()
    return {value: value for value in values or ()}


def _linear_rows(domain: Domain) -> Iterator[tuple[Tensor, Tensor, float]]:
    """BoFire bounds a sum from above, within a tolerance, and BoTorch from below."""
    keys = domain.inputs.get_keys()
    for row in domain.constraints.get([LinearEqualityConstraint, LinearInequalityConstraint]):
        columns = torch.tensor([keys.index(key) for key in row.features])
        coefficients = torch.tensor(row.coefficients, dtype=torch.float64)
        slack = _TOLERANCE * coefficients.norm().item()
        yield columns, -coefficients, -row.rhs - slack
        if isinstance(row, LinearEqualityConstraint):
            yield columns, coefficients, row.rhs - slack


def _exclusions(
    domain: Domain, levels: dict[str, dict[Any, float]]
) -> Iterator[dict[int, list[float]]]:
    for constraint in domain.constraints.get(CategoricalExcludeConstraint):
        for case in _EXCLUDED[constraint.logical_op]:
            rule = {}
            for key, holds, truth in zip(
                constraint.features, constraint.conditions, case, strict=True
            ):
                own = pd.Series(levels[key])
                matches = holds(pd.Series(own.index)).to_numpy() == truth
                rule[list(levels).index(key)] = own[matches].tolist()
            if all(rule.values()):
                yield rule
