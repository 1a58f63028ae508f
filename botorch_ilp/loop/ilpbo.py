"""The optimisation loop: Algorithm 1 of the ILP-BO paper, and the settings that improve on it.

`ILPBO` checks its caller's arguments and converts tensors. The work is done by a `Campaign`, which
holds the run's `plan` (its settings) and its `record` (the evaluated and the pending points).
"""

import copy
import os
import secrets
import sys
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import torch
from botorch.exceptions import InputDataWarning, OptimizationWarning
from torch import Tensor
from tqdm.auto import tqdm

from botorch_ilp.arguments.call import (
    Cardinalities,
    Dims,
    Forbidden,
    LinearConstraints,
    NonlinearConstraints,
    SpaceArguments,
)
from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.values import whole_number
from botorch_ilp.errors import EmptySearchSpaceError, InvalidArgumentError
from botorch_ilp.loop.campaign import Campaign
from botorch_ilp.loop.checkpoint import Checkpoint
from botorch_ilp.loop.evaluations import Evaluations, Objective
from botorch_ilp.loop.labels import Labels, column_names, read_outcomes, read_points
from botorch_ilp.loop.membership import checked_points, is_in_space
from botorch_ilp.loop.plan import Plan, Schedule, check_plan
from botorch_ilp.loop.predictions import predict
from botorch_ilp.loop.proposals import Solving
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.resume import overruled_settings, with_given_space
from botorch_ilp.loop.schedule import MarginSchedule
from botorch_ilp.loop.state import from_state, to_state
from botorch_ilp.loop.surrogate import training_rows
from botorch_ilp.problem.arrays import Floats

# The size of a seed that is drawn for the caller. A float64 holds an integer of this size exactly.
_SEED_BITS = 53


class ILPBO:
    """Bayesian optimisation in which each step is a proved optimum, wherever that can be had.

    Call `run`, or `ask` and `tell` in turn. Existing data goes in through `tell`.

    Args:
        d: The number of columns. They are bits without `discrete_choices`, `choices` or `bounds`.
        acquisition: `"auto"`, which is recommended, or `"mean"`, `"ucb"` or `"log_ei"`.
        schedule: Maps `(step, n_observed)` to a margin: the minimum number of columns in which the
            next point differs from every earlier one. It is lowered if it is infeasible.
            The default is `MarginSchedule(d)` for the mean, and otherwise a margin of 1.
        maximize: Whether larger outcomes are better. A list gives `"auto"` several objectives.
        num_constraints: With `"auto"`, the number of outcomes after the objectives. A point is
            feasible where all of them are at most 0.
        seed: Fixes the starting points. torch's random state is never used.
        n_initial: The number of starting points, which cover each column evenly. Points that
            were told count.
        max_train_size: The model sees only this many of the best observations. The others stay
            in the record, and count for the margin.
        allow_repeats: Whether a point may be measured again. The noise is then learnt.
        beta: UCB is `mean + sqrt(beta) * sigma`.
        kernel: As in `HammingGP`, like `infer_noise` and `categorical_features`.
        choices: As in `optimize_acqf_ilp`, like all that follow. `time_limit` is per point, and
            short, since the best point is found long before a hard proof ends.

    Example:
        >>> optimizer = ILPBO(30, acquisition="auto", seed=0)
        >>> best_X, best_Y = optimizer.run(objective, steps=50)
    """

    def __init__(
        self,
        d: int,
        *,
        acquisition: str = "mean",
        schedule: Schedule | None = None,
        maximize: bool | Sequence[bool] = True,
        num_constraints: int = 0,
        seed: int | None = None,
        n_initial: int = 5,
        max_train_size: int | None = None,
        allow_repeats: bool = False,
        beta: float = 4.0,
        kernel: str = "matern",
        infer_noise: bool = False,
        categorical_features: Sequence[int] = (),
        choices: Tensor | None = None,
        discrete_choices: Sequence[Tensor] | None = None,
        bounds: Tensor | None = None,
        discrete_dims: Dims | None = None,
        cat_dims: Dims | None = None,
        inequality_constraints: LinearConstraints | None = None,
        equality_constraints: LinearConstraints | None = None,
        nonlinear_inequality_constraints: NonlinearConstraints | None = None,
        forbidden: Forbidden | None = None,
        cardinality_constraints: Cardinalities | None = None,
        semicontinuous_dims: Sequence[int] | None = None,
        fixed_features: Mapping[int, float] | None = None,
        trust_region: tuple[Tensor, int] | None = None,
        max_distance: int | None = None,
        X_avoid: Tensor | None = None,
        solver: str = "auto",
        time_limit: float | None = 2.0,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        d = whole_number("d", d, 1)
        space = SpaceArguments(
            choices=choices,
            discrete_choices=discrete_choices,
            bounds=bounds,
            discrete_dims=discrete_dims,
            cat_dims=cat_dims,
            inequality_constraints=inequality_constraints,
            equality_constraints=equality_constraints,
            nonlinear_inequality_constraints=nonlinear_inequality_constraints,
            forbidden=forbidden,
            cardinality_constraints=cardinality_constraints,
            semicontinuous_dims=semicontinuous_dims,
            fixed_features=fixed_features,
            trust_region=trust_region,
            max_distance=max_distance,
            X_avoid=X_avoid,
        )
        if schedule is None and acquisition == "mean":
            schedule = MarginSchedule(d)
        if seed is None:
            seed = secrets.randbits(_SEED_BITS)
        plan = Plan(
            d=d,
            acquisition=acquisition,
            schedule=schedule,
            maximize=maximize,
            num_constraints=num_constraints,
            seed=seed,
            n_initial=n_initial,
            max_train_size=max_train_size,
            beta=beta,
            kernel=kernel,
            infer_noise=infer_noise,
            allow_repeats=allow_repeats,
            categorical_features=categorical_features,
            space=space,
        )
        plan = check_plan(plan)
        record = Record.empty(d, plan.num_outcomes)
        names = column_names(bounds if choices is None else choices)
        record = replace(record, labels=Labels(X=names))
        # `load_state_dict` replaces the campaign's plan, and compares the saved one with this.
        self._given = plan
        self._campaign = Campaign(plan, record, Solving(solver, time_limit, options))
        check_options(solver, time_limit, options)
        if solver == "highs" and acquisition != "mean":
            raise InvalidArgumentError('`solver`="highs" takes the mean only. Use "auto".')

    @property
    def X(self) -> Tensor:
        """The `n x d` points that were told, in order, failed ones included."""
        return torch.tensor(self._campaign.record.X)

    @property
    def Y(self) -> Tensor:
        """The `n x m` outcomes at `X`: the objectives, and then any constraints."""
        return torch.tensor(self._campaign.record.Y)

    @property
    def X_pending(self) -> Tensor:
        """The points that were asked for and not yet told."""
        return torch.tensor(self._campaign.record.pending)

    @property
    def history(self) -> list[Step]:
        """Each point that was asked for after the starting ones, with its status and its bound."""
        return copy.deepcopy(list(self._campaign.record.steps))

    @property
    def best_X(self) -> Tensor | None:
        """The `d` values of the best feasible point, or `None` until there is one.

        It may be an earlier result that the space now excludes. With `allow_repeats`, it is the
        observed point with the best posterior mean.
        """
        best = self._campaign.best()
        if best is None:
            return None
        point, _ = best
        return torch.tensor(point)

    @property
    def best_Y(self) -> Tensor | None:
        """The objective at `best_X`, as a scalar. With `allow_repeats`, its average there."""
        best = self._campaign.best()
        if best is None:
            return None
        _, value = best
        return torch.tensor(value, dtype=torch.float64)

    @property
    def pareto_X(self) -> Tensor:
        """The feasible points that no other one dominates, in the order in which they were told."""
        return self.X[self._campaign.standings.pareto_rows()]

    @property
    def pareto_Y(self) -> Tensor:
        """The objectives at `pareto_X`. With `allow_repeats`, each point's averages."""
        standings = self._campaign.standings
        return torch.tensor(standings.objectives[standings.pareto_rows()])

    def ask(self, q: int = 1) -> Tensor:
        """Propose `q x d` new points, which are pending until they are told.

        If fewer are left it warns and returns those. If none is, it raises
        `EmptySearchSpaceError`.
        """
        q = whole_number("q", q, 1)
        record = self._campaign.record
        num_already_pending = len(record.pending)
        for num_proposed in range(q):
            proposal = self._campaign.propose(record)
            if proposal is None:
                if num_proposed == 0:
                    raise EmptySearchSpaceError(_used_up_message(record))
                warnings.warn(
                    f"Requested {q=} candidates, but only {num_proposed} possible choices remain.",
                    OptimizationWarning,
                    stacklevel=2,
                )
                break
            x, step = proposal
            record = record.asked(x, step)
        # The batch is kept only now, so that an error or Ctrl-C leaves none of it pending.
        self._campaign.record = record
        return torch.tensor(record.pending[num_already_pending:])

    def tell(self, X: Tensor, Y: Tensor) -> None:
        """Record `n x d` points and their `n x m` outcomes. One objective may be a vector.

        An outcome that is NaN or infinite marks a failed point, which is avoided and never the
        best. The constraints that were measured there are still modelled.

        Pandas objects are matched by their labels: the rows of `Y` with those of `X`, and the
        columns with those of the first table that the run was given.
        """
        plan = self._campaign.plan
        record = self._campaign.record
        points, X_names = read_points(X, plan.d, record.labels.X)
        outcomes, Y_names = read_outcomes(Y, X, len(points), plan.num_outcomes, record.labels.Y)
        record = record.told(checked_points(plan, points), outcomes)
        self._campaign.record = replace(record, labels=Labels(X=X_names, Y=Y_names))

    def cancel(self, X: Tensor | None = None) -> None:
        """Say that these pending points, or all of them, will not be measured.

        They may be proposed again. A row that is not pending is an error, and nothing changes.
        """
        record = self._campaign.record
        points = record.pending if X is None else self._read_points(X)
        self._campaign.record = record.with_cancelled(points)

    def predict(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation of a measurement at each of `n x d` points.

        Both are `n x m`, in the outcomes' own units and signs, and the deviation includes the
        noise. It changes no later proposal.
        """
        plan = self._campaign.plan
        record = self._campaign.record
        points = checked_points(plan, self._read_points(X))
        rows = training_rows(plan, self._campaign.standings, is_in_space(plan, record.X))
        means, stds = predict(plan, record, rows, points)
        return torch.from_numpy(means), torch.from_numpy(stds)

    def run(
        self,
        objective: Objective,
        steps: int,
        progress: bool = True,
        *,
        executor: Executor | None = None,
        workers: int = 1,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> tuple[Tensor | None, Tensor | None]:
        """Evaluate the points left in flight, any missing starting points, and `steps` more.

        It warns and stops if the space is used up. After an error or Ctrl-C, every finished
        evaluation is on record, and another call goes on from the interrupted points.

        Args:
            objective: Maps `n x d` points to outcomes, as for `tell`. It is given one at a time.
            steps: The number of new points after the starting ones.
            progress: Whether to show a progress bar.
            executor: Runs the evaluations, `workers` at a time, whatever its own size. Without
                one, several `workers` are threads.
            workers: The number of evaluations to keep in flight.
            checkpoint: A file that holds `state_dict()`, and is replaced after every change.

        Returns:
            `best_X` and `best_Y`, or with several objectives `pareto_X` and `pareto_Y`.
            Until a feasible point is known, the former are `None` and the latter have no rows.
        """
        if not callable(objective):
            raise InvalidArgumentError("`objective` must be a function of an n x d tensor.")
        if executor is not None and not isinstance(executor, Executor):
            raise InvalidArgumentError(
                f"`executor` must be a concurrent.futures.Executor, got {type(executor).__name__}. "
                "For a Dask client, pass `client.get_executor()`."
            )
        workers = whole_number("workers", workers, 1)
        steps = whole_number("steps", steps, 0)
        checkpoint_file = None if checkpoint is None else Checkpoint(checkpoint)

        campaign = self._campaign
        num_known = campaign.record.num_points
        num_missing_starts = max(campaign.plan.n_initial - num_known, 0)
        num_requested = num_missing_starts + steps
        num_evaluations = num_requested + len(campaign.record.in_flight)
        hide_progress = not progress or sys.stderr is None
        with tqdm(total=num_evaluations, disable=hide_progress, unit="point") as progress_bar:
            evaluations = Evaluations(campaign, objective, checkpoint_file, progress_bar)
            evaluations.run(num_requested, executor, workers)

        num_new = campaign.record.num_points - num_known
        if num_new < num_requested:
            reason = _used_up_message(campaign.record)
            message = f"`run` ended after {num_new} of {num_requested} new points. {reason}"
            warnings.warn(message, OptimizationWarning, stacklevel=2)
        if campaign.plan.num_objectives > 1:
            return self.pareto_X, self.pareto_Y
        return self.best_X, self.best_Y

    def state_dict(self) -> dict[str, Any]:
        """The record and settings, for `torch.save`. `torch.load(weights_only=True)` reads it."""
        return to_state(self._campaign.plan, self._campaign.record)

    def load_state_dict(self, state_dict: Mapping[str, Any]) -> None:
        """Take over a run's record and settings, less `solver`, `time_limit` and `options`.

        An argument for the space that this optimizer was given replaces the saved one. Any other
        setting is the saved run's, with a warning if another was given.
        """
        saved_plan, saved_record = from_state(state_dict, self._given)
        plan, record = with_given_space(saved_plan, saved_record, self._given)
        names = overruled_settings(plan, self._given, ILPBO)
        if names:
            warnings.warn(
                f"The saved run has other values of {names} than ILPBO was given, and those are "
                "used. To change them, `tell` a new ILPBO the saved `X` and `Y`.",
                InputDataWarning,
                stacklevel=2,
            )
        self._campaign = Campaign(plan, record, self._campaign.solving)

    def _read_points(self, X: Tensor) -> Floats:
        """Return `n x d` points, with a table's columns in the run's order. No names are kept."""
        points, _ = read_points(X, self._campaign.plan.d, self._campaign.record.labels.X)
        return points


def _used_up_message(record: Record) -> str:
    if not len(record.pending):
        return "The space is used up: every feasible point has been evaluated."
    return (
        f"The space is used up, but {len(record.pending)} of its points are still pending. `tell` "
        "their results, or `cancel` those that will not be measured, so that they can be proposed."
    )
