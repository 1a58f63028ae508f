"""Proved candidates in BoFire. Needs the extra `bofire`."""

import logging
import warnings
from collections.abc import Iterator, Set
from contextlib import suppress
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import OptimizationWarning, UnsupportedError
from torch import Tensor

from botorch_ilp.arguments.mixtures import OrNone
from botorch_ilp.arguments.options import check_options
from botorch_ilp.errors import InfeasibleConstraintsError, InvalidArgumentError
from botorch_ilp.frameworks.extras import SECONDS_ON_GRIDS, needs_extra
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.reading.held import own_pending
from botorch_ilp.result import ILPResult

with needs_extra("bofire"):
    import pandas as pd
    from bofire.data_models.constraints.api import (
        CategoricalExcludeConstraint,
        InterpointEqualityConstraint,
        LinearEqualityConstraint,
        LinearInequalityConstraint,
        NChooseKConstraint,
    )
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import CategoricalInput, ContinuousInput, DiscreteInput
    from bofire.data_models.strategies.api import BotorchOptimizer as BotorchSettings
    from bofire.data_models.strategies.api import GeneticAlgorithmOptimizer as GeneticSettings
    from bofire.strategies.predictives.acqf_optimization import (
        AcquisitionOptimizer,
        get_optimizer,
    )

__all__ = ["ILPOptimizer"]

logger = logging.getLogger("botorch_ilp")

_SECONDS_WITH_FLOATS = 0.2
_OPTIONS = ("margin", "max_batch_size", "max_distance", "options", "solver", "time_limit")
_CONSTRAINTS = (
    CategoricalExcludeConstraint,
    InterpointEqualityConstraint,
    LinearEqualityConstraint,
    LinearInequalityConstraint,
    NChooseKConstraint,
)
_TOLERANCE, _LEAST_COUNTED = 1e-6, 2e-5
# Whether each of two conditions holds, in the cases that an operator excludes.
_EXCLUDED = {
    "AND": [(True, True)],
    "XOR": [(True, False), (False, True)],
    "OR": [(True, True), (True, False), (False, True)],
}


class ILPOptimizer(AcquisitionOptimizer):
    """Solves a domain without listing it. If it leaves one to BoFire's optimiser, it logs why.

    Args:
        options: `margin`, `max_batch_size`, `max_distance`, `options`, `solver` and `time_limit`,
            as in `optimize_acqf_ilp`. The default limit is 3 s for each candidate, or 0.2 s
            if an input is continuous.

    Attributes:
        result: The last `ILPResult`, or `None` if BoFire's own optimiser ran.

    Example:
        >>> strategy.acqf_optimizer = ILPOptimizer()
    """

    _warned: frozenset[str] = frozenset()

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
        if any(getattr(own, "local_relative_bounds", None) for own in domain.inputs.get()):
            self._warn_once(
                "ILPOptimizer searches the whole domain, whatever `local_relative_bounds` say. "
                "For steps within them, keep BoFire's optimiser and its `local_search_config`."
            )
        if keys := [own.key for own in domain.inputs.get() if _loses_zero(own, domain)]:
            self._warn_once(
                f"ILPOptimizer proposes no zero for {keys}, whatever `allow_zero` says, since "
                "BoFire would round it to the nearest step. List the values in a `DiscreteInput`."
            )
        if (reason := _obstacle(domain, acqfs)) is None:
            try:
                picked = self._pick(candidate_count, acqfs, domain, experiments)
                return self._candidates_tensor_to_dataframe(picked, domain)
            except InfeasibleConstraintsError as error:
                if not any(getattr(own, "stepsize", None) for own in domain.inputs.get()):
                    raise
                reason = f"On the grid of its steps: {error}"
        own = _bofires_optimizer(domain)
        logger.info("ILPOptimizer leaves this call to BoFire's %s. %s", type(own).__name__, reason)
        return own.optimize(candidate_count, acqfs, domain, experiments)

    def _warn_once(self, message: str, topic: str = "") -> None:
        if (topic := topic or message) not in self._warned:
            self._warned |= {topic}
            warnings.warn(f"{message} This is said once.", OptimizationWarning, stacklevel=3)

    def _pick(
        self,
        count: int,
        acqfs: list[AcquisitionFunction],
        domain: Domain,
        experiments: pd.DataFrame | None,
    ) -> Tensor:
        levels = {feature.key: _levels(feature, domain) for feature in domain.inputs.get()}
        listed = {i: list(own.values()) for i, own in enumerate(levels.values()) if own}
        doses = _least_doses(domain, listed.keys())
        ends = [
            listed.get(i) or doses.get(i) or own.bounds for i, own in enumerate(domain.inputs.get())
        ]
        tried, picked = self._encoded(experiments, domain), self._encoded(None, domain)
        pending, q = torch.from_numpy(own_pending(acqfs[0], len(levels))), count // len(acqfs)
        counts = list(_counts(domain))
        # The shorter limit would cut the search of a mixture's faces.
        is_combinatorial = len(listed) == len(levels) or counts or doses
        seconds = SECONDS_ON_GRIDS if is_combinatorial else _SECONDS_WITH_FLOATS
        options: dict[str, Any] = {"time_limit": q * seconds, **self.options}
        rows = [*_linear_rows(domain, listed.keys()), *_shared_inputs(domain, q)]
        for acqf in acqfs:  # ParEGO has one for each candidate, and only the first holds `pending`.
            self.result = solve_acqf_ilp(
                acqf,
                q=q,
                X_avoid=torch.cat([tried, pending]),
                X_pending=torch.cat([pending, picked]) if len(picked) else None,
                bounds=tried.new_tensor([[min(own), max(own)] for own in ends]).T,
                discrete_dims=listed,
                inequality_constraints=[row for row, is_equality in rows if not is_equality],
                equality_constraints=[row for row, is_equality in rows if is_equality],
                cardinality_constraints=counts,
                semicontinuous_dims=list(doses),
                forbidden=list(_exclusions(domain, levels)),
                **options,
            )
            picked = torch.cat([picked, self.result.candidates])
            if self.result.message:
                self._warn_once(self.result.message, topic="proofs")
        return picked

    def _encoded(self, experiments: pd.DataFrame | None, domain: Domain) -> Tensor:
        if experiments is None:
            return torch.empty(0, len(domain.inputs), dtype=torch.float64)
        encoded = domain.inputs.transform(experiments, self._input_preprocessing_specs(domain))
        return torch.tensor(encoded.to_numpy(dtype=float).tolist(), dtype=torch.float64)


def _bofires_optimizer(domain: Domain) -> AcquisitionOptimizer:
    """The first that BoFire would let a strategy use on this domain."""
    kinds = {type(constraint) for constraint in domain.constraints}
    for settings in BotorchSettings(), GeneticSettings():
        with suppress(ValueError):
            settings.validate_domain(domain)
            if all(map(settings.is_constraint_implemented, kinds)):
                return get_optimizer(settings)
    raise UnsupportedError(
        "Neither ILPOptimizer nor one of BoFire's optimisers keeps all of the domain's "
        f"constraints: {', '.join(sorted(kind.__name__ for kind in kinds))}."
    )


def _obstacle(domain: Domain, acqfs: list[AcquisitionFunction]) -> str | None:
    if any(isinstance(acqf, OneShotAcquisitionFunction) for acqf in acqfs):
        return "It has a one-shot acquisition function."
    if len(acqfs) > 1 and domain.constraints.get(InterpointEqualityConstraint):
        return "It has an InterpointEqualityConstraint, and a function for each candidate."
    for constraint in domain.constraints.get(excludes=list(_CONSTRAINTS)):
        return f"It has a {type(constraint).__name__}."
    for feature in domain.inputs.get():
        if not isinstance(feature, CategoricalInput | ContinuousInput | DiscreteInput):
            return f"The input `{feature.key}` is neither a range nor a list of values."
    for constraint in domain.constraints.get(CategoricalExcludeConstraint):
        if not all(_levels(domain.inputs.get_by_key(key), domain) for key in constraint.features):
            return "It excludes values of a continuous input."
    return None


def _levels(feature: Any, domain: Domain) -> dict[Any, float]:
    """The number that the model sees for each allowed value. Empty for a continuous input."""
    if isinstance(feature, CategoricalInput):
        return {name: feature.categories.index(name) for name in feature.get_allowed_categories()}
    if isinstance(feature, DiscreteInput):
        return {value: value for value in feature.values}
    values = feature.fixed_value() or feature._get_allowed_steps()
    if values and feature.allow_zero and not _loses_zero(feature, domain):
        values = [0.0, *values]
    return {value: value for value in values}


def _loses_zero(feature: Any, domain: Domain) -> bool:
    """BoFire rounds a candidate's zero to the nearest step, unless a constraint names the input."""
    has_both = getattr(feature, "stepsize", None) and feature.allow_zero
    return bool(has_both) and all(feature.key not in rule.features for rule in domain.constraints)


def _counts(domain: Domain) -> Iterator[Any]:
    keys = domain.inputs.get_keys()
    for rule in domain.constraints.get(NChooseKConstraint):
        triple = [keys.index(key) for key in rule.features], rule.min_count, rule.max_count
        yield OrNone(triple) if rule.none_also_valid else triple


def _least_doses(domain: Domain, discrete: Set[int]) -> dict[int, Any]:
    """The bounds of each input that may also be zero.

    BoFire counts an input once it is past a tolerance, so a `min_count` makes that its dose.
    """
    needed = {column for columns, least, _ in _counts(domain) if least for column in columns}
    return {
        i: own.bounds if own.allow_zero else (min(_LEAST_COUNTED, own.bounds[1]), own.bounds[1])
        for i, own in enumerate(domain.inputs.get())
        if i not in discrete and (own.allow_zero or i in needed)
    }


def _linear_rows(
    domain: Domain, discrete: Set[int]
) -> Iterator[tuple[tuple[Tensor, Tensor, float], bool]]:
    """With whether each is an equality. BoFire bounds a sum from above, and BoTorch from below.

    A sum of discrete inputs cannot be moved onto its limit, so it gets BoFire's tolerance.
    """
    keys = domain.inputs.get_keys()
    for row in domain.constraints.get([LinearEqualityConstraint, LinearInequalityConstraint]):
        columns = torch.tensor([keys.index(key) for key in row.features])
        coefficients = torch.tensor(row.coefficients, dtype=torch.float64)
        is_equality = isinstance(row, LinearEqualityConstraint)
        if not set(columns.tolist()) <= discrete:
            yield (columns, -coefficients, -row.rhs), is_equality
            continue
        slack = _TOLERANCE * coefficients.norm().item()
        yield (columns, -coefficients, -row.rhs - slack), False
        if is_equality:
            yield (columns, coefficients, row.rhs - slack), False


def _shared_inputs(domain: Domain, q: int) -> Iterator[tuple[tuple[Tensor, Tensor, float], bool]]:
    """Each candidate of a group has the value of the group's first."""
    for constraint in domain.constraints.get(InterpointEqualityConstraint):
        column, size = (
            domain.inputs.get_keys().index(constraint.feature),
            constraint.multiplicity or q,
        )
        for point in range(q):
            if point % size:
                pairs = torch.tensor([[point - point % size, column], [point, column]])
                yield (pairs, torch.tensor([1.0, -1.0], dtype=torch.float64), 0.0), True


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
