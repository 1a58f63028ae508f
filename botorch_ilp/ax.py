"""Proved candidates in Ax. Needs the extra `ax`."""

import copy
import logging
import warnings
from dataclasses import replace
from typing import Any, Literal
from weakref import WeakValueDictionary

import torch
from botorch.acquisition import AcquisitionFunction, LogExpectedImprovement
from botorch.acquisition.analytic import (
    AnalyticAcquisitionFunction,
    LogConstrainedExpectedImprovement,
    LogProbabilityOfFeasibility,
)
from botorch.acquisition.multioutput_acquisition import MultiOutputAcquisitionFunction
from botorch.exceptions import OptimizationWarning, UnsupportedError
from botorch.optim.parameter_constraints import evaluate_feasibility
from torch import Tensor

from botorch_ilp.arguments.options import check_options
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.frameworks.extras import SECONDS_ON_GRIDS, needs_extra
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.reading.held import holds_pending
from botorch_ilp.result import ILPResult

with needs_extra("ax"):
    from ax.adapter.registry import Generators
    from ax.core.search_space import SearchSpaceDigest
    from ax.core.trial_status import TrialStatus
    from ax.exceptions.core import SearchSpaceExhausted
    from ax.generation_strategy.center_generation_node import CenterGenerationNode
    from ax.generation_strategy.dispatch_utils import get_derelativize_config
    from ax.generation_strategy.generation_node import GenerationNode
    from ax.generation_strategy.generation_strategy import GenerationStrategy
    from ax.generation_strategy.generator_spec import GeneratorSpec
    from ax.generation_strategy.transition_criterion import MinTrials
    from ax.generators.torch.botorch_modular.acquisition import Acquisition
    from ax.generators.torch.botorch_modular.surrogate import Surrogate
    from ax.generators.torch.botorch_modular.utils import choose_botorch_acqf_class
    from ax.generators.torch_base import TorchOptConfig
    from ax.storage.botorch_modular_registry import register_acquisition

    from botorch_ilp.frameworks import ax_space

__all__ = ["ILPAcquisition", "ilp_generation_strategy"]

logger = logging.getLogger("botorch_ilp")

# The experiments that have had their warning, by identity.
_warned: WeakValueDictionary[int, Any] = WeakValueDictionary()
_OUR_OPTIONS = ("margin", "max_batch_size", "solver", "time_limit")
# These say only how hard Ax's own optimiser tries. Any other option leaves the call to it.
_EFFORT_OPTIONS = {"num_restarts", "raw_samples", "sequential", "timeout_sec", "options"}
_CONSTRAINED = (LogConstrainedExpectedImprovement, LogProbabilityOfFeasibility)


class ILPAcquisition(Acquisition):
    """Optimises by `solve_acqf_ilp`. If it leaves a call to Ax, it logs why.

    An analytic function that would leave out part of the problem gives way to Ax's own choice.
    Ax's `optimizer_options` may hold `margin`, `max_batch_size`, `solver` and `time_limit`.

    Attributes:
        result: The last `ILPResult`, or `None` if Ax's own optimiser ran.
    """

    result: ILPResult | None = None
    botorch_acqf_classes_with_options: list[tuple[type[AcquisitionFunction], dict[str, Any]]]

    def __init__(
        self,
        surrogate: Surrogate,
        search_space_digest: SearchSpaceDigest,
        torch_opt_config: TorchOptConfig,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        self._config = torch_opt_config
        super().__init__(surrogate, search_space_digest, torch_opt_config, *args, **kwargs)

    def _instantiate_acquisition(self) -> None:
        if self._is_analytic and (omission := self._omission()):
            self._take_axs_choice(omission)
        super()._instantiate_acquisition()

    def _construct_botorch_acquisition(
        self, botorch_acqf_class: type[AcquisitionFunction], *args: Any, **kwargs: Any
    ) -> AcquisitionFunction:
        # Ax would hand the pending points to an analytic function, which refuses them.
        builder = copy.copy(self)
        if issubclass(botorch_acqf_class, AnalyticAcquisitionFunction):
            builder.X_pending = None
        build = Acquisition._construct_botorch_acquisition
        return build(builder, botorch_acqf_class, *args, **kwargs)

    def optimize(
        self, n: int, search_space_digest: SearchSpaceDigest, **arguments: Any
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Takes the keyword arguments of `Acquisition.optimize`."""
        options = dict(arguments.get("optimizer_options") or {})
        ours = {name: options.pop(name) for name in _OUR_OPTIONS if name in options}
        self.result, reason = None, self._obstacle(arguments, options)
        if reason is None:
            try:
                self.result = self._solve(n, search_space_digest, arguments, ours)
            except UnsupportedError as error:
                if ours.get("solver") in ("bnb", "highs"):
                    raise
                reason = str(error)
        if self.result is None:
            logger.info("ILPAcquisition leaves this call to Ax's own optimiser: %s", reason)
            is_batch = n > 1 or self.X_pending is not None
            if self._is_analytic and (is_batch or self._class is LogExpectedImprovement):
                self._take_axs_choice("pending points, in Ax's own optimiser")
                self._instantiate_acquisition()
            arguments["optimizer_options"] = options
            return super().optimize(n, search_space_digest, **arguments)
        if self.result.message:
            self._warn_once(self.result.message)
        candidates = self.result.candidates
        weights = torch.full((len(candidates),), len(candidates) / n, dtype=self.dtype)
        return candidates.to(self.dtype), self.result.values, weights

    def _obstacle(self, arguments: dict[str, Any], options: dict[str, Any]) -> str | None:
        if unknown := sorted(set(options) - _EFFORT_OPTIONS):
            return f"only that takes the options {unknown}."
        if isinstance(self.acqf, MultiOutputAcquisitionFunction):
            return "the acquisition function has several values."
        if self.options.get("prune_irrelevant_parameters"):
            return "irrelevant parameters are to be pruned."
        names = "candidate_set", "sampling_strategy"
        given = [name for name in names if arguments.get(name) is not None]
        return f"it has a `{given[0]}`." if given else None

    def _warn_once(self, message: str) -> None:
        adapter = ax_space.calling_adapter(self._config.rounding_func)
        run = adapter._experiment if adapter else self.surrogate
        if id(run) not in _warned:
            _warned[id(run)] = run
            warnings.warn(f"{message} This is said once.", OptimizationWarning, stacklevel=3)

    @property
    def _class(self) -> type[AcquisitionFunction]:
        return self.botorch_acqf_classes_with_options[0][0]

    @property
    def _is_analytic(self) -> bool:
        return issubclass(self._class, AnalyticAcquisitionFunction)

    def _omission(self) -> str | None:
        """The part of the problem that the analytic function would leave out."""
        config, data = self._config, self.surrogate.training_data
        if config.is_moo or config.use_learned_objective:
            return "several objectives"
        if config.outcome_constraints is not None and not issubclass(self._class, _CONSTRAINED):
            return "outcome constraints"
        digest = self.search_space_digest
        # Ax takes the value to improve on from all the data, as if they were exact and in reach.
        in_reach = 0 if self.X_observed is None else len(self.X_observed)
        is_plain = len(self.surrogate.outcomes) == 1 and not (
            config.fixed_features
            or in_reach < len(data[0].X.unique(dim=0))
            or digest.task_features
            or digest.fidelity_features
            or any(_is_noisy(part) for part in data)
        )
        return None if is_plain or self._class is not LogExpectedImprovement else "such data"

    def _take_axs_choice(self, omission: str) -> None:
        choice = choose_botorch_acqf_class(
            self.search_space_digest, self._config, self.surrogate.training_data
        )
        if self._class is not LogExpectedImprovement:  # Which is only our strategy's default.
            message = f"{self._class.__name__} knows no {omission}, so {choice.__name__} is used."
            warnings.warn(message, OptimizationWarning, stacklevel=2)
        self.botorch_acqf_classes_with_options = [(choice, {})]

    def _solve(
        self, n: int, digest: SearchSpaceDigest, arguments: dict[str, Any], options: dict[str, Any]
    ) -> ILPResult:
        adapter = ax_space.calling_adapter(self._config.rounding_func)
        known = [X for X in (self.X_observed, self.X_pending) if X is not None]
        known += ax_space.unmodelled_arms(adapter) if adapter else []
        space = ax_space.space_arguments(digest, adapter, arguments)
        space["X_avoid"] = torch.cat(known) if known else None
        has_floats = len(space["discrete_dims"]) < len(digest.bounds)
        if has_floats and "time_limit" not in options and options.get("solver", "auto") == "auto":
            # Such a proof is seldom in reach in the time that Ax itself takes for a trial.
            options = options | {"solver": "local_search"}
        options = {"time_limit": n * SECONDS_ON_GRIDS} | options
        pending = None if holds_pending(self.acqf) else self.X_pending
        try:
            result = solve_acqf_ilp(self.acqf, q=n, X_pending=pending, **space, **options)
        except EmptySearchSpaceError as error:
            raise SearchSpaceExhausted(str(error)) from error
        return replace(result, candidates=_rounded(result.candidates, arguments, space["X_avoid"]))


def _is_noisy(dataset: Any) -> bool:
    """Whether the metric comes with a standard error, or has replicates that disagree."""
    if dataset.Yvar is not None and dataset.Yvar.any():
        return True
    distinct_results = torch.cat([dataset.X, dataset.Y], dim=-1).unique(dim=0)
    return len(distinct_results) > len(dataset.X.unique(dim=0))


def _rounded(candidates: Tensor, arguments: dict[str, Any], known: Tensor | None) -> Tensor:
    """By Ax's rounding function. Raises `UnsupportedError` if that spoils them."""
    if (rounding := arguments.get("rounding_func")) is None:
        return candidates
    rounded = torch.stack([rounding(x).to(x) for x in candidates])
    if torch.allclose(rounded, candidates, rtol=1e-14, atol=0):
        return candidates
    arms = rounded if known is None else torch.cat([rounded, known.to(rounded)])
    repeats = torch.isclose(rounded[:, None], arms, rtol=1e-14, atol=0).all(dim=-1).sum()
    rows = arguments.get("inequality_constraints"), arguments.get("equality_constraints")
    if repeats > len(rounded) or not evaluate_feasibility(rounded, *rows):
        raise UnsupportedError("once rounded, a candidate breaks a constraint or repeats an arm.")
    return rounded


# So that a client that uses it can be saved and loaded.
register_acquisition(ILPAcquisition)


def ilp_generation_strategy(
    n_initial: int = 5,
    botorch_acqf_class: type[AcquisitionFunction] | None = LogExpectedImprovement,
    seed: int | None = None,
    time_limit: float | Literal["auto"] | None = "auto",
    solver: str = "auto",
) -> GenerationStrategy:
    """Ax's own start, then proved optima. Pass it to `Client.set_generation_strategy`.

    Args:
        n_initial: The number of starting trials: Sobol points, after the centre of the space.
        botorch_acqf_class: The acquisition function, or `None` for Ax's own choice. Log EI is used
            only where it states the whole problem, and Ax's choice elsewhere.
        seed: For the Sobol points.
        time_limit: Seconds for each trial's search and proof, or `None` for no limit. The default
            is 3. If a parameter is a float, a proof is tried only if you pass a limit or a solver.
        solver: As in `optimize_acqf_ilp`. `"local_search"` tries no proof.
    """
    limit = {} if time_limit == "auto" else {"time_limit": time_limit}
    check_options(solver, limit.get("time_limit"), None)
    sobol = GeneratorSpec(Generators.SOBOL, generator_kwargs={"seed": seed})
    options = {
        "acquisition_class": ILPAcquisition,
        "botorch_acqf_class": botorch_acqf_class,
        "transform_configs": get_derelativize_config(derelativize_with_raw_status_quo=True),
    }
    proved = GeneratorSpec(
        Generators.BOTORCH_MODULAR,
        generator_kwargs=options,
        generator_gen_kwargs={
            "model_gen_options": {"optimizer_kwargs": {"solver": solver, **limit}}
        },
    )
    lost = [TrialStatus.FAILED, TrialStatus.ABANDONED]

    def at_least(count: int, then: str, **which: Any) -> MinTrials:
        return MinTrials(count, transition_to=then, use_all_trials_in_exp=True, **which)

    def to_model() -> list[MinTrials]:
        done = {"only_in_statuses": [TrialStatus.COMPLETED], "count_only_trials_with_data": True}
        return [
            at_least(n_initial, "ILP", not_in_statuses=lost),
            at_least(max(1, n_initial // 2), "ILP", **done),
        ]

    nodes = [
        GenerationNode("Sobol", [sobol], transition_criteria=to_model(), should_deduplicate=True),
        GenerationNode("ILP", [proved], should_deduplicate=True),
    ]
    if n_initial > 1:
        # Ax moves on by one node for each trial, so this one chooses where to begin.
        centre = CenterGenerationNode("Sobol", use_existing_trials_for_initialization=True)
        ways = [*to_model(), at_least(1, "Sobol"), at_least(0, centre.name)]
        nodes = [GenerationNode("Start", [sobol], transition_criteria=ways), centre, *nodes]
    return GenerationStrategy(name="Sobol+ILP", nodes=nodes)
