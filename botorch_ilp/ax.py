"""Proved candidates in Ax. Needs the extra `ax`."""

import copy
import warnings
from typing import Any

import torch
from ax.adapter.registry import Generators
from ax.adapter.transforms.one_hot import OH_PARAM_INFIX
from ax.core.search_space import SearchSpaceDigest
from ax.exceptions.core import SearchSpaceExhausted
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import MinTrials
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.storage.botorch_modular_registry import register_acquisition
from botorch.acquisition import AcquisitionFunction, LogExpectedImprovement
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.acquisition.multioutput_acquisition import MultiOutputAcquisitionFunction
from botorch.exceptions import OptimizationWarning, UnsupportedError
from torch import Tensor

from botorch_ilp.arguments.call import LinearConstraints
from botorch_ilp.errors import EmptySearchSpaceError
from botorch_ilp.optimize import solve_acqf_ilp
from botorch_ilp.reading.pending import holds_pending
from botorch_ilp.result import ILPResult

__all__ = ["ILPAcquisition", "ilp_generation_strategy"]

_OUR_OPTIONS = ("margin", "max_batch_size", "solver", "time_limit")


class ILPAcquisition(Acquisition):
    """Sends fully discrete search spaces to `solve_acqf_ilp`, and leaves the others to Ax.

    Ax's `optimizer_options` may hold `margin`, `max_batch_size`, `solver` and `time_limit`.

    Attributes:
        result: The last `ILPResult`, or `None` if Ax's own optimiser ran.
    """

    result: ILPResult | None = None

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
        columns, one_hots = _grid(search_space_digest, arguments.get("fixed_features") or {})
        self.result = None
        if columns and not self._needs_ax(arguments):
            inequalities = arguments.get("inequality_constraints")
            equalities = [*(arguments.get("equality_constraints") or ()), *one_hots]
            self.result = self._solve(n, columns, inequalities, equalities, ours)
        if self.result is None:
            arguments["optimizer_options"] = options
            return super().optimize(n, search_space_digest, **arguments)
        candidates, values = self.result.candidates, self.result.values
        if not self.result.certified:
            warnings.warn(
                f"The candidates for {type(self.acqf).__name__} are not proved optimal (gap "
                f"{self.result.gaps.max():.3g}). Use an analytic acquisition function, such as "
                "LogExpectedImprovement, or raise `time_limit`.",
                OptimizationWarning,
                stacklevel=2,
            )
        weights = torch.full((len(candidates),), len(candidates) / n, dtype=self.dtype)
        return candidates.to(self.dtype), values, weights

    def _needs_ax(self, arguments: dict[str, Any]) -> bool:
        return (
            isinstance(self.acqf, MultiOutputAcquisitionFunction)
            or bool(self.options.get("prune_irrelevant_parameters"))
            or arguments.get("candidate_set") is not None
            or arguments.get("sampling_strategy") is not None
        )

    def _solve(
        self,
        n: int,
        columns: list[Tensor],
        inequalities: LinearConstraints | None,
        equalities: LinearConstraints,
        options: dict[str, Any],
    ) -> ILPResult | None:
        known = [X for X in (self.X_observed, self.X_pending) if X is not None]
        try:
            return solve_acqf_ilp(
                self.acqf,
                q=n,
                X_avoid=torch.cat(known) if known else None,
                X_pending=None if holds_pending(self.acqf) else self.X_pending,
                discrete_choices=columns,
                inequality_constraints=inequalities,
                equality_constraints=equalities,
                **options,
            )
        except EmptySearchSpaceError as error:
            raise SearchSpaceExhausted(str(error)) from error
        except UnsupportedError:
            if options.get("solver", "auto") != "auto":
                raise
            return None


def _grid(
    digest: SearchSpaceDigest, fixed: dict[int, float]
) -> tuple[list[Tensor], LinearConstraints]:
    """Each column's values, or no columns if one is continuous.

    Ax relaxes an unordered choice to one-hot floats. They become bits that sum to one.
    """
    values, groups = dict(digest.discrete_choices), dict[str, list[int]]()
    for i, name in enumerate(digest.feature_names):
        parameter, infix, index = name.rpartition(OH_PARAM_INFIX)
        if infix:
            values[i] = [0.0, 1.0]
        if infix and index:
            groups.setdefault(parameter, []).append(i)
    values |= {i: [value] for i, value in fixed.items()}
    if len(values) < len(digest.feature_names):
        return [], []
    columns = [torch.tensor(values[i], dtype=torch.float64) for i in range(len(values))]
    return columns, [(torch.tensor(bits), torch.ones(len(bits)), 1.0) for bits in groups.values()]


# So that a client that uses it can be saved and loaded.
register_acquisition(ILPAcquisition)


def ilp_generation_strategy(
    n_initial: int = 5,
    botorch_acqf_class: type[AcquisitionFunction] = LogExpectedImprovement,
    seed: int | None = None,
) -> GenerationStrategy:
    """Sobol points, then proved optima. Pass it to `Client.set_generation_strategy`.

    Args:
        n_initial: The number of Sobol trials.
        botorch_acqf_class: The acquisition function. Ax's own default is a Monte Carlo one,
            which is proved only where the space is small enough to enumerate.
        seed: For the Sobol points.
    """
    sobol = GeneratorSpec(Generators.SOBOL, generator_kwargs={"seed": seed})
    options = {"acquisition_class": ILPAcquisition, "botorch_acqf_class": botorch_acqf_class}
    proved = GeneratorSpec(Generators.BOTORCH_MODULAR, generator_kwargs=options)
    enough = MinTrials(n_initial, transition_to="ILP", use_all_trials_in_exp=True)
    has_data = MinTrials(
        1, transition_to="ILP", use_all_trials_in_exp=True, count_only_trials_with_data=True
    )
    return GenerationStrategy(
        name="Sobol+ILP",
        nodes=[
            GenerationNode(
                "Sobol", [sobol], transition_criteria=[enough, has_data], should_deduplicate=True
            ),
            GenerationNode("ILP", [proved], should_deduplicate=True),
        ],
    )
