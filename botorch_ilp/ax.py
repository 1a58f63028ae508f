"""Proved candidates in Ax. Needs the extra `ax`.

`ILPAcquisition` replaces the class with which Ax builds and optimises an acquisition function.
`ilp_generation_strategy` makes a whole generation strategy around it.
"""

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
from torch import Tensor

from botorch_ilp.arguments.options import check_options
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.frameworks.extras import SECONDS_PER_CANDIDATE, needs_extra
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.reading.held import accepts_pending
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

    from botorch_ilp.frameworks import ax_adapter, ax_space

__all__ = ["ILPAcquisition", "ilp_generation_strategy"]

logger = logging.getLogger("botorch_ilp")

# The experiments that have been warned of an unproved candidate, by their `id`.
_warned_experiments: WeakValueDictionary[int, Any] = WeakValueDictionary()
# The keys of Ax's `optimizer_options` that are passed on to `solve_acqf_ilp`.
_OUR_OPTIONS = ("margin", "max_batch_size", "solver", "time_limit")
# These keys say only how hard Ax's own optimiser tries. Any other key leaves the call to it.
_EFFORT_OPTIONS = {"num_restarts", "raw_samples", "sequential", "timeout_sec", "options"}
# The analytic acquisition functions that take outcome constraints into account.
_CONSTRAINED_CLASSES = (LogConstrainedExpectedImprovement, LogProbabilityOfFeasibility)
# The names of the generation strategy's nodes.
_START_NODE = "Start"
_SOBOL_NODE = "Sobol"
_MODEL_NODE = "ILP"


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
        if self._is_analytic:
            omission = self._omitted_by_analytic_function()
            if omission is not None:
                self._switch_to_default_class(omission)
        super()._instantiate_acquisition()

    def _construct_botorch_acquisition(
        self, botorch_acqf_class: type[AcquisitionFunction], *args: Any, **kwargs: Any
    ) -> AcquisitionFunction:
        # Ax would hand the pending points to an analytic function, which refuses them. So that is
        # built by a copy of this object that has none, and `_solve` passes them on instead.
        builder = copy.copy(self)
        if issubclass(botorch_acqf_class, AnalyticAcquisitionFunction):
            builder.X_pending = None
        build = Acquisition._construct_botorch_acquisition
        return build(builder, botorch_acqf_class, *args, **kwargs)

    def optimize(
        self, n: int, search_space_digest: SearchSpaceDigest, **arguments: Any
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Takes the keyword arguments of `Acquisition.optimize`.

        Returns:
            The `n x d` candidates, their `n` acquisition values, and their `n` weights as arms.
            There are fewer if the search space has fewer points left.
        """
        ax_options = dict(arguments.get("optimizer_options") or {})
        our_options = {name: ax_options.pop(name) for name in _OUR_OPTIONS if name in ax_options}
        arguments["optimizer_options"] = ax_options
        constraints = ax_space.AxConstraints(
            inequality_constraints=arguments.get("inequality_constraints"),
            equality_constraints=arguments.get("equality_constraints"),
            fixed_features=arguments.get("fixed_features"),
            rounding_func=arguments.get("rounding_func"),
        )

        self.result = None
        reason = self._unsupported_reason(arguments)
        if reason is None:
            try:
                self.result = self._solve(n, search_space_digest, constraints, our_options)
            except UnsupportedError as error:
                if our_options.get("solver") in ("bnb", "highs"):  # These never fall back.
                    raise
                reason = str(error)
        if self.result is None:
            logger.info("ILPAcquisition leaves this call to Ax's own optimiser: %s", reason)
            self._prepare_for_ax_optimizer(n)
            return super().optimize(n, search_space_digest, **arguments)

        if self.result.message:
            self._warn_once(self.result.message)
        candidates = self.result.candidates
        weights = torch.full((len(candidates),), len(candidates) / n, dtype=self.dtype)
        return candidates.to(self.dtype), self.result.values, weights

    def _unsupported_reason(self, arguments: dict[str, Any]) -> str | None:
        """Why Ax's own optimiser must take a call with these keywords, or `None` if we can."""
        unknown_options = sorted(set(arguments["optimizer_options"]) - _EFFORT_OPTIONS)
        if unknown_options:
            return f"only that takes the options {unknown_options}."
        if isinstance(self.acqf, MultiOutputAcquisitionFunction):
            return "the acquisition function has several values."
        if self.options.get("prune_irrelevant_parameters"):
            return "irrelevant parameters are to be pruned."
        for name in ("candidate_set", "sampling_strategy"):
            if arguments.get(name) is not None:
                return f"it has a `{name}`."
        return None

    def _solve(
        self,
        n: int,
        digest: SearchSpaceDigest,
        constraints: ax_space.AxConstraints,
        our_options: dict[str, Any],
    ) -> ILPResult:
        """Finds `n` candidates that repeat no earlier arm, and rounds them as Ax would."""
        adapter = ax_adapter.calling_adapter(self._config.rounding_func)
        tried = [self.X_observed, self.X_pending]
        if adapter is not None:
            tried.append(ax_adapter.unmodelled_arms(adapter))
        tried = [X for X in tried if X is not None]
        X_avoid = torch.cat(tried) if tried else None
        space = ax_space.space_arguments(digest, adapter, constraints)

        options: dict[str, Any] = {"time_limit": n * SECONDS_PER_CANDIDATE, **our_options}
        has_continuous_column = len(space.discrete_dims or ()) < len(digest.bounds)
        is_default = "time_limit" not in our_options and our_options.get("solver", "auto") == "auto"
        if has_continuous_column and is_default:
            # Such a proof seldom finishes in the time that Ax itself takes for a trial.
            options["solver"] = "local_search"

        try:
            result = solve_acqf_ilp(
                self.acqf,
                q=n,
                X_avoid=X_avoid,
                X_pending=None if accepts_pending(self.acqf) else self.X_pending,
                bounds=space.bounds,
                discrete_dims=space.discrete_dims,
                inequality_constraints=space.inequality_constraints,
                equality_constraints=space.equality_constraints,
                forbidden=space.forbidden,
                fixed_features_list=space.fixed_features_list,
                **options,
            )
        except EmptySearchSpaceError as error:
            raise SearchSpaceExhausted(str(error)) from error
        candidates = ax_space.rounded_candidates(result.candidates, constraints, X_avoid)
        return replace(result, candidates=candidates)

    def _prepare_for_ax_optimizer(self, n: int) -> None:
        """Replaces an analytic function by Ax's default, where Ax's own optimiser needs that.

        It cannot use one with pending points, and so not for a batch. Log EI is always replaced,
        since it is `ilp_generation_strategy`'s default only for the sake of our solver.
        """
        if not self._is_analytic:
            return
        needs_pending_points = n > 1 or self.X_pending is not None
        if needs_pending_points or self._acqf_class is LogExpectedImprovement:
            self._switch_to_default_class("pending points, in Ax's own optimiser")
            self._instantiate_acquisition()

    def _warn_once(self, message: str) -> None:
        """Warns once for each experiment. Ax builds a new `Acquisition` for every trial."""
        adapter = ax_adapter.calling_adapter(self._config.rounding_func)
        # If the experiment cannot be found, the surrogate stands in for it.
        experiment = self.surrogate if adapter is None else adapter._experiment
        if id(experiment) not in _warned_experiments:
            _warned_experiments[id(experiment)] = experiment
            warnings.warn(f"{message} This is said once.", OptimizationWarning, stacklevel=3)

    @property
    def _acqf_class(self) -> type[AcquisitionFunction]:
        acqf_class, _ = self.botorch_acqf_classes_with_options[0]
        return acqf_class

    @property
    def _is_analytic(self) -> bool:
        return issubclass(self._acqf_class, AnalyticAcquisitionFunction)

    def _omitted_by_analytic_function(self) -> str | None:
        """The part of the problem that the analytic function would leave out, if there is one."""
        config = self._config
        if config.is_moo or config.use_learned_objective:
            return "several objectives"
        has_outcome_constraints = config.outcome_constraints is not None
        if has_outcome_constraints and not issubclass(self._acqf_class, _CONSTRAINED_CLASSES):
            return "outcome constraints"
        if self._acqf_class is LogExpectedImprovement and not self._best_f_is_reliable():
            return "uncertain `best_f`"
        return None

    def _best_f_is_reliable(self) -> bool:
        """Whether the best observation is the right value for expected improvement to beat.

        Ax takes `best_f` from all the data, as if they were exact and a candidate could be any of
        their points.
        """
        datasets = self.surrogate.training_data
        digest = self.search_space_digest
        if len(self.surrogate.outcomes) != 1:
            return False
        if self._config.fixed_features or digest.task_features or digest.fidelity_features:
            return False
        # Ax leaves the points that are outside the search space out of `X_observed`.
        num_in_space = 0 if self.X_observed is None else len(self.X_observed)
        if num_in_space < len(datasets[0].X.unique(dim=0)):
            return False
        return not any(_is_noisy(dataset) for dataset in datasets)

    def _switch_to_default_class(self, omission: str) -> None:
        """Uses the class that Ax would choose, because the present one leaves out `omission`."""
        default_class = choose_botorch_acqf_class(
            self.search_space_digest, self._config, self.surrogate.training_data
        )
        # Log EI is `ilp_generation_strategy`'s default, so the user may never have asked for it.
        if self._acqf_class is not LogExpectedImprovement:
            warnings.warn(
                f"{self._acqf_class.__name__} knows no {omission}, so {default_class.__name__} "
                "is used.",
                OptimizationWarning,
                stacklevel=2,
            )
        self.botorch_acqf_classes_with_options = [(default_class, {})]


def _is_noisy(dataset: Any) -> bool:
    """Whether the metric comes with a standard error, or has replicates that disagree."""
    if dataset.Yvar is not None and dataset.Yvar.any():
        return True
    distinct_results = torch.cat([dataset.X, dataset.Y], dim=-1).unique(dim=0)
    return len(distinct_results) > len(dataset.X.unique(dim=0))


# This lets Ax save and load a client that uses the class.
register_acquisition(ILPAcquisition)


def ilp_generation_strategy(
    n_initial: int = 5,
    botorch_acqf_class: type[AcquisitionFunction] | None = LogExpectedImprovement,
    seed: int | None = None,
    time_limit: float | Literal["auto"] | None = "auto",
    solver: str = "auto",
) -> GenerationStrategy:
    """Ax's usual starting trials, then proved optima. Pass it to `Client.set_generation_strategy`.

    Args:
        n_initial: The number of starting trials: Sobol points, after the centre of the space.
        botorch_acqf_class: The acquisition function, or `None` for Ax's own choice. Log EI is used
            only where it states the whole problem, and Ax's choice elsewhere.
        seed: For the Sobol points.
        time_limit: Seconds for each trial's search and proof, or `None` for no limit. The default
            is 3. If a parameter is a float, a proof is tried only if you pass a limit or a solver.
        solver: As in `optimize_acqf_ilp`. `"local_search"` tries no proof.
    """
    optimizer_options: dict[str, Any] = {"solver": solver}
    if time_limit != "auto":
        optimizer_options["time_limit"] = time_limit
    check_options(solver, optimizer_options.get("time_limit"), None)

    sobol = GeneratorSpec(Generators.SOBOL, generator_kwargs={"seed": seed})
    model = GeneratorSpec(
        Generators.BOTORCH_MODULAR,
        generator_kwargs={
            "acquisition_class": ILPAcquisition,
            "botorch_acqf_class": botorch_acqf_class,
            "transform_configs": get_derelativize_config(derelativize_with_raw_status_quo=True),
        },
        generator_gen_kwargs={"model_gen_options": {"optimizer_kwargs": optimizer_options}},
    )
    sobol_node = GenerationNode(
        _SOBOL_NODE,
        [sobol],
        transition_criteria=_criteria_to_start_modelling(n_initial),
        should_deduplicate=True,
    )
    model_node = GenerationNode(_MODEL_NODE, [model], should_deduplicate=True)
    nodes = [sobol_node, model_node]

    if n_initial > 1:
        centre_node = CenterGenerationNode(_SOBOL_NODE, use_existing_trials_for_initialization=True)
        # Ax moves on by only one node for each trial, so a first node chooses where to begin: at
        # the model if there are enough trials, at Sobol if there is any, and else at the centre.
        criteria = [
            *_criteria_to_start_modelling(n_initial),
            MinTrials(1, transition_to=_SOBOL_NODE, use_all_trials_in_exp=True),
            MinTrials(0, transition_to=centre_node.name, use_all_trials_in_exp=True),
        ]
        start_node = GenerationNode(_START_NODE, [sobol], transition_criteria=criteria)
        nodes = [start_node, centre_node, *nodes]
    return GenerationStrategy(name="Sobol+ILP", nodes=nodes)


def _criteria_to_start_modelling(n_initial: int) -> list[MinTrials]:
    """There are `n_initial` trials that are not failed or abandoned, and half as many have data."""
    enough_trials = MinTrials(
        n_initial,
        transition_to=_MODEL_NODE,
        use_all_trials_in_exp=True,
        not_in_statuses=[TrialStatus.FAILED, TrialStatus.ABANDONED],
    )
    enough_data = MinTrials(
        max(1, n_initial // 2),
        transition_to=_MODEL_NODE,
        use_all_trials_in_exp=True,
        only_in_statuses=[TrialStatus.COMPLETED],
        count_only_trials_with_data=True,
    )
    return [enough_trials, enough_data]
