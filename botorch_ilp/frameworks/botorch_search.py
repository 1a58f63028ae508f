"""Serve one call of BoTorch's optimisers by our local search, with BoTorch's meanings.

We *read* an acquisition function when we rebuild it as a formula from its model's parameters, which
is much faster to evaluate. One that we cannot read can only be called as a *black box*, as BoTorch
calls it, so such a call is usually better left to BoTorch.

Raising `UnsupportedError`, `InputDataError` or `CandidateGenerationError` here hands the call over
to BoTorch's own optimiser, and the message is logged as the reason.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import UnsupportedError
from botorch.optim.parameter_constraints import evaluate_feasibility
from torch import Tensor

from botorch_ilp.arguments.call import Call, SpaceArguments
from botorch_ilp.arguments.values import whole_number
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.frameworks.hand_over import REFUSALS, NoHandOverError
from botorch_ilp.picking.driver import pick_batch
from botorch_ilp.picking.joint import MAX_JOINT_VOLUMES
from botorch_ilp.reading.acquisitions import entropy, hypervolume
from botorch_ilp.reading.acquisitions.families import has_reader
from botorch_ilp.reading.fixed_features import unwrap
from botorch_ilp.reading.held import accepts_pending
from botorch_ilp.reading.private_copy import quietly
from botorch_ilp.result import ILPResult

# These keys of BoTorch's `options` say only how hard it tries and where it starts, so our search
# serves a call that has them. Any other key hands the call over.
_EFFORT_OPTIONS = {
    # The choice of starting points.
    *("alpha", "eta", "nonnegative", "n_burnin", "n_thinning", "thinning", "seed", "topn"),
    *("sorted", "sample_around_best", "sample_around_best_sigma", "initialization_strategy"),
    *("sample_around_best_subset_sigma", "sample_around_best_prob_perturb"),
    # SciPy's optimisers.
    *("maxiter", "maxfun", "maxcor", "maxls", "ftol", "gtol", "pgtol", "factr", "method", "tol"),
    # The alternating optimiser.
    *("maxiter_alternating", "maxiter_discrete", "maxiter_continuous", "maxiter_init"),
    *("max_discrete_values", "num_spray_points", "std_cont_perturbation"),
    # The number of points that are evaluated at once.
    *("batch_limit", "init_batch_limit", "max_optimization_problem_aggregation_size"),
}
# With this `num_restarts`, BoTorch's local searches evaluate at least as many points as ours.
_BREAK_EVEN_RESTARTS = 20
# With this `raw_samples`, BoTorch evaluates at least as many points to choose its starts as we do.
_BREAK_EVEN_RAW_SAMPLES = 1024
# Seconds to look for each candidate under nonlinear constraints, if the call has no timeout.
_SECONDS_WITH_NONLINEAR_CONSTRAINTS = 30.0
# A seed that is drawn from torch's random state is below this.
_NUM_SEEDS = 2**31


@dataclass(frozen=True, eq=False, kw_only=True)
class Search:
    """One search, from the arguments of one of BoTorch's optimisers.

    The attributes that are not listed here are BoTorch's arguments of the same names.

    Attributes:
        space: The search space and its constraints.
        output_like: A tensor with the dtype and the device that BoTorch gives its candidates.
        is_faster_as_black_box: Whether we beat BoTorch even on a function that we cannot read.
        botorch_can_serve: Whether the arguments are such that BoTorch could take the call.
    """

    acq_function: AcquisitionFunction
    space: SpaceArguments
    output_like: Tensor
    q: int
    sequential: bool = True
    unique: bool = True
    options: Mapping[str, Any] | None = None
    max_batch_size: int = 2048
    timeout_sec: float | None = None
    post_processing_func: Callable[[Tensor], Tensor] | None = None
    is_faster_as_black_box: bool = False
    botorch_can_serve: bool = True

    def run(self) -> ILPResult:
        """Returns a result with all `q` candidates, or else hands the call over."""
        call = self._as_call()
        if call.needs_reading:
            _refuse_unknown_class(self.acq_function)
        try:
            result = pick_batch(replace(call, seed=self._seed()))
        except REFUSALS as error:
            if self.space.nonlinear_inequality_constraints:
                # BoTorch would only ask for feasible starting points, so our error says more.
                raise NoHandOverError from error
            raise
        if len(result.candidates) < call.q:
            raise UnsupportedError("Fewer than `q` distinct points are feasible.")
        return replace(result, candidates=self._in_output_dtype(result.candidates))

    def sequential_values(self, result: ILPResult) -> Tensor:
        """The `q` values of the candidates, each given those before it. A scalar if `q` is 1."""
        if self._has_callers_values(result):
            return result.values.squeeze(0)
        first_value = self._evaluate(result.candidates[None, :1])
        if self.q > 1:
            return result.values.to(first_value)
        return first_value.reshape(())

    def joint_value(self, result: ILPResult) -> Tensor:
        """The value of all the candidates together, with the shape that the function gives it."""
        if self._has_callers_values(result) and (self.q == 1 or not self.sequential):
            return result.values[:1]
        function = unwrap(self.acq_function)[0]
        if self.q <= MAX_JOINT_VOLUMES or type(function) not in hypervolume.CLASSES:
            return self._evaluate(result.candidates)
        # The cost of BoTorch's hypervolume improvement doubles with each point of the batch, so a
        # long batch gets our estimate instead. The last candidate's value is the whole batch's,
        # except under an incremental function, where each value is one point's improvement.
        values = result.values
        if self.sequential and getattr(function, "incremental_nehvi", False):
            values = values.logcumsumexp(dim=0) if function._log else values.cumsum(dim=0)
        return values[-1:]

    def _has_callers_values(self, result: ILPResult) -> bool:
        """Whether the result's values are just those that one more call would give.

        The search has checked them on a copy of the function. But it may have cast that copy to
        float64, and a function of a class that we do not know may give another shape or dtype.
        """
        is_float64 = (
            self.output_like.dtype == torch.float64 and result.values.dtype == torch.float64
        )
        return is_float64 and has_reader(self.acq_function)

    def _evaluate(self, candidates: Tensor) -> Tensor:
        """Calls the caller's function. BoTorch's optimisers hide its numerical warnings too."""
        with quietly(), torch.no_grad():
            return self.acq_function(candidates)

    def _in_output_dtype(self, points: Tensor) -> Tensor:
        if not self.output_like.is_floating_point():  # An integer dtype would truncate them.
            return points
        return points.to(self.output_like)

    def _as_call(self) -> Call:
        options = self._checked_options()
        q = whole_number("q", self.q, 1)
        time_limit = self.timeout_sec
        if time_limit is None and self.space.nonlinear_inequality_constraints:
            time_limit = q * _SECONDS_WITH_NONLINEAR_CONSTRAINTS
        return Call(
            acq_function=self.acq_function,
            space=self.space,
            q=q,
            max_batch_size=self._batch_limit(options),
            unique=self.unique,
            sequential=self.sequential,
            needs_reading=self._leaves_black_box_to_botorch(q, options),
            beats_sequential=False,
            post_process=None if self.post_processing_func is None else self._post_processed,
            solver="local_search",
            time_limit=time_limit,
            options={"progress": False},
        )

    def _leaves_black_box_to_botorch(self, q: int, options: Mapping[str, Any]) -> bool:
        """Whether BoTorch should take the call if it turns out that we cannot read the function."""
        if not self.botorch_can_serve:
            return False
        if self.space.nonlinear_inequality_constraints:  # BoTorch would need starting points.
            return False
        if q > 1 and self.sequential and not accepts_pending(self.acq_function):
            return False  # BoTorch's greedy batch needs a function that takes pending points.
        if options:  # Any option may lower BoTorch's effort, and a batch limit slows us down too.
            return True
        return not self.is_faster_as_black_box

    def _batch_limit(self, options: Mapping[str, Any]) -> int:
        """The maximum number of points to evaluate at once."""
        for key in ("init_batch_limit", "batch_limit"):
            if options.get(key) is not None:
                return options[key]
        return self.max_batch_size

    def _checked_options(self) -> Mapping[str, Any]:
        options = self.options or {}
        if not isinstance(options, Mapping):
            raise InvalidArgumentError(f"`options` must be a dict, got {options!r}.")
        unsupported = set(options) - _EFFORT_OPTIONS
        if options.get("with_grad") is True:  # This is BoTorch's default.
            unsupported.remove("with_grad")
        if unsupported:
            raise UnsupportedError(f"It has the `options` {sorted(unsupported)}.")
        return options

    def _seed(self) -> int | None:
        """As in BoTorch, the starts follow `options["seed"]`, or else torch's random state."""
        if self.space.choices is not None:  # These need no starts.
            return None
        seed = (self.options or {}).get("seed")
        if seed is not None:
            return whole_number("options['seed']", seed, 0)
        return int(torch.randint(_NUM_SEEDS, ()))

    def _post_processed(self, batches: Tensor) -> Tensor:
        """Post-processes `n x q x d` batches, and returns those that still keep the constraints."""
        assert self.post_processing_func is not None
        batches = self._in_output_dtype(batches)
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
        is_finite = processed.isfinite().all(dim=-1).all(dim=-1)
        return processed[is_feasible & is_finite]


def _refuse_unknown_class(acq_function: AcquisitionFunction) -> None:
    """Hands the call over if the class alone shows that we cannot read the function.

    The search would find that out too, but only after it has checked all the arguments.
    """
    function = unwrap(acq_function)[0]
    if has_reader(function):
        return
    kind = "one-shot function" if isinstance(function, OneShotAcquisitionFunction) else "function"
    raise UnsupportedError(
        f"We have no formula of our own for the {kind} {type(function).__name__}."
    )


def may_gain_by_replicates(acq_function: AcquisitionFunction) -> bool:
    """Whether a batch may be better for holding the same point twice.

    The Monte Carlo functions that we read sample the outcome without observation noise, so a second
    copy adds nothing to them. The entropy searches do model the noise, and a black box may.
    """
    function = unwrap(acq_function)[0]
    is_noiseless = has_reader(function) and not isinstance(function, entropy.CLASSES)
    return accepts_pending(function) and not is_noiseless


def exceeds_our_effort(num_restarts: Any, raw_samples: Any, num_searches: float = 1) -> bool:
    """Whether so many of BoTorch's searches would evaluate more points than our one search does."""
    total_restarts = num_searches * whole_number("num_restarts", num_restarts, 0)
    total_raw_samples = num_searches * whole_number("raw_samples", raw_samples or 0, 0)
    return total_restarts >= _BREAK_EVEN_RESTARTS and total_raw_samples >= _BREAK_EVEN_RAW_SAMPLES
