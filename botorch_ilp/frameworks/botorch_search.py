"""Serve one call of BoTorch's optimisers by the local search, with BoTorch's meanings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import CandidateGenerationError, InputDataError, UnsupportedError
from botorch.optim.parameter_constraints import evaluate_feasibility
from torch import Tensor

from botorch_ilp.arguments.call import Call, SpaceArguments
from botorch_ilp.arguments.values import whole_number
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.frameworks.hand_over import NoHandOverError
from botorch_ilp.picking.passes import pick_batch
from botorch_ilp.picking.whole import MAX_JOINT_VOLUMES
from botorch_ilp.reading.acquisitions import entropy, hypervolume
from botorch_ilp.reading.acquisitions.families import has_reader
from botorch_ilp.reading.fixed_features import unwrap
from botorch_ilp.reading.held import holds_pending
from botorch_ilp.reading.private_copy import quietly
from botorch_ilp.result import ILPResult

# These options say only how hard BoTorch tries, and where it starts.
_EFFORT_OPTIONS = {
    *("alpha", "eta", "nonnegative", "n_burnin", "n_thinning", "thinning", "seed", "topn"),
    *("sorted", "sample_around_best", "sample_around_best_sigma", "initialization_strategy"),
    *("sample_around_best_subset_sigma", "sample_around_best_prob_perturb"),
    *("maxiter", "maxfun", "maxcor", "maxls", "ftol", "gtol", "pgtol", "factr", "method", "tol"),
    *("maxiter_alternating", "maxiter_discrete", "maxiter_continuous", "maxiter_init"),
    *("max_discrete_values", "num_spray_points", "std_cont_perturbation"),
    *("batch_limit", "init_batch_limit", "max_optimization_problem_aggregation_size"),
}
# Our local search evaluates no more points than BoTorch does with this effort.
_OUR_RESTARTS = 20
_OUR_RAW_SAMPLES = 1024
# Seconds to look for a point that nonlinear constraints accept, if the call has no timeout.
_SECONDS_UNDER_CALLABLES = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Search:
    """One search, from the arguments of one of BoTorch's optimisers.

    Attributes:
        like: A tensor with the dtype and the device that BoTorch gives its candidates.
        is_quicker_unread: Whether we beat BoTorch even by calling the function, as it does.
        suits_botorch: Whether the arguments are such that BoTorch could take the call.
    """

    acq_function: AcquisitionFunction
    space: SpaceArguments
    like: Tensor
    q: int
    sequential: bool = True
    unique: bool = True
    options: Mapping[str, Any] | None = None
    max_batch_size: int = 2048
    timeout_sec: float | None = None
    post_processing_func: Callable[[Tensor], Tensor] | None = None
    is_quicker_unread: bool = False
    suits_botorch: bool = True

    def run(self) -> ILPResult:
        """The result, with `q` candidates. An error of BoTorch's kinds hands the call over."""
        call = self._call()
        function = unwrap(self.acq_function)[0]
        if call.needs_reading and not has_reader(function):  # Found at next to no cost.
            kind = (
                "one-shot function"
                if isinstance(function, OneShotAcquisitionFunction)
                else "function"
            )
            raise UnsupportedError(
                f"We have no formula of our own for the {kind} {type(function).__name__}."
            )
        try:
            result = pick_batch(replace(call, seed=self._seed()))
        except (CandidateGenerationError, InputDataError, UnsupportedError) as error:
            if self.space.nonlinear_inequality_constraints:  # BoTorch would ask for starts.
                raise NoHandOverError from error
            raise
        if len(result.candidates) < call.q:
            raise UnsupportedError("Fewer than `q` distinct points are feasible.")
        if not self.like.is_floating_point():  # Integers would truncate the candidates.
            return result
        return replace(result, candidates=result.candidates.to(self.like))

    def value_of(self, candidates: Tensor) -> Tensor:
        """By the caller's own function. BoTorch's optimisers hide its numerical warnings too."""
        with quietly(), torch.no_grad():
            return self.acq_function(candidates)

    def each_value(self, result: ILPResult) -> Tensor:
        """Each candidate's value given those before it, or a scalar for one candidate."""
        first = self.value_of(result.candidates[None, :1])
        return result.values.to(first) if self.q > 1 else first.reshape(())

    def batch_value(self, result: ILPResult) -> Tensor:
        """The value of all the candidates together, with the shape that the function gives it.

        BoTorch's hypervolume of a batch doubles its cost with each point. A long batch has our
        estimate instead, or under the noisy functions the sum of its points' improvements.
        """
        function = unwrap(self.acq_function)[0]
        if self.q <= MAX_JOINT_VOLUMES or type(function) not in hypervolume.CLASSES:
            return self.value_of(result.candidates)
        values = result.values
        if self.sequential and getattr(function, "incremental_nehvi", False):
            values = values.logcumsumexp(dim=0) if function._log else values.cumsum(dim=0)
        return values[-1:]

    def _call(self) -> Call:
        options = self._checked_options()
        q = whole_number("q", self.q, 1)
        has_callables = bool(self.space.nonlinear_inequality_constraints)
        has_no_batch = q > 1 and self.sequential and not holds_pending(self.acq_function)
        has_choice = self.suits_botorch and not (has_callables or has_no_batch)
        # Any option may lower BoTorch's effort, and a batch limit ties our hands too.
        is_quicker_unread = self.is_quicker_unread and not options
        limits = [options.get("init_batch_limit"), options.get("batch_limit"), self.max_batch_size]
        time_limit = self.timeout_sec
        if time_limit is None and has_callables:
            time_limit = q * _SECONDS_UNDER_CALLABLES
        return Call(
            acq_function=self.acq_function,
            space=self.space,
            q=q,
            max_batch_size=next(limit for limit in limits if limit is not None),
            unique=self.unique,
            sequential=self.sequential,
            needs_reading=has_choice and not is_quicker_unread,
            post_process=None if self.post_processing_func is None else self._post_processed,
            solver="local_search",
            time_limit=time_limit,
            options={"progress": False},
        )

    def _checked_options(self) -> Mapping[str, Any]:
        options = self.options or {}
        if not isinstance(options, Mapping):
            raise InvalidArgumentError(f"`options` must be a dict, got {options!r}.")
        usual = {"with_grad"} if options.get("with_grad") is True else set()
        if others := sorted(set(options) - _EFFORT_OPTIONS - usual):
            raise UnsupportedError(f"It has the `options` {others}.")
        return options

    def _seed(self) -> int | None:
        """As in BoTorch, the starts follow `options["seed"]`, or else torch's random state."""
        if self.space.choices is not None:  # These need no starts.
            return None
        if (seed := (self.options or {}).get("seed")) is not None:
            return whole_number("options['seed']", seed, 0)
        return int(torch.randint(2**31, ()))

    def _post_processed(self, batches: Tensor) -> Tensor:
        """Those of the `n x q x d` batches that keep the constraints after post-processing."""
        assert self.post_processing_func is not None
        batches = batches.to(self.like) if self.like.is_floating_point() else batches
        with torch.no_grad():
            processed = self.post_processing_func(batches.clone())
        if not isinstance(processed, Tensor) or processed.shape != batches.shape:
            raise UnsupportedError("Its `post_processing_func` changes the candidates' shape.")
        is_feasible = evaluate_feasibility(
            processed.to(batches),
            self.space.inequality_constraints,
            self.space.equality_constraints,
            self.space.nonlinear_inequality_constraints,
        )
        return processed[is_feasible & processed.isfinite().all(dim=-1).all(dim=-1)]


def may_gain_by_replicates(acq_function: AcquisitionFunction) -> bool:
    """Whether a batch may be better for holding a point twice.

    The Monte Carlo functions that we read have no noise in their samples, so it adds nothing there.
    """
    function = unwrap(acq_function)[0]
    is_noiseless = has_reader(function) and not isinstance(function, entropy.CLASSES)
    return holds_pending(function) and not is_noiseless


def exceeds_our_effort(num_restarts: Any, raw_samples: Any, searches: float = 1) -> bool:
    """Whether BoTorch's `searches` would together evaluate more points than our one search does."""
    restarts = whole_number("num_restarts", num_restarts, 0)
    samples = whole_number("raw_samples", raw_samples or 0, 0)
    return searches * restarts >= _OUR_RESTARTS and searches * samples >= _OUR_RAW_SAMPLES
