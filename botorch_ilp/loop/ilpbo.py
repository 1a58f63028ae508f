"""Algorithm 1 of the ILP-BO paper."""

import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from botorch.exceptions import OptimizationWarning
from torch import Tensor
from tqdm.auto import tqdm

from botorch_ilp.arguments.call import LinearConstraints
from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.values import numbers, points, whole_number
from botorch_ilp.errors import EmptySearchSpaceError, InvalidArgumentError
from botorch_ilp.loop import proposals
from botorch_ilp.loop.plan import Schedule, check_plan
from botorch_ilp.loop.record import Record, Step
from botorch_ilp.loop.schedule import MarginSchedule
from botorch_ilp.loop.state import from_state, to_state


class ILPBO:
    """Bayesian optimisation in which every step is a proved optimum, and no point is repeated.

    Call `run`, or `ask` and `tell` in turn. Existing data goes in through `tell`.

    Args:
        d: The number of columns. They are bits unless `discrete_choices` or `choices` is given.
        acquisition: `"mean"`, `"ucb"` or `"log_ei"`.
        schedule: Maps `(step, n_observed)` to a margin, which is lowered if it is infeasible.
            The default is `MarginSchedule(d)` for the mean, and otherwise a margin of 1.
        maximize: Whether larger outcomes are better.
        seed: Fixes the starting points. The global random state is never used.
        n_initial: The number of random starting points. Points that were told count.
        max_train_size: The model sees only this many of the best observations. The others stay
            in the record, and count for the margin.
        beta: UCB is `mean + sqrt(beta) * sigma`.
        kernel: As in `HammingGP`, like `infer_noise` and `categorical_features`.
        choices: As in `optimize_acqf_ilp`, like all that follow. `time_limit` is per point, and
            short, since the best point is found long before a hard proof ends.

    Example:
        >>> optimizer = ILPBO(30, acquisition="log_ei", seed=0)
        >>> best_X, best_Y = optimizer.run(objective, steps=50)
    """

    def __init__(
        self,
        d: int,
        *,
        acquisition: str = "mean",
        schedule: Schedule | None = None,
        maximize: bool = True,
        seed: int | None = None,
        n_initial: int = 5,
        max_train_size: int | None = None,
        beta: float = 4.0,
        kernel: str = "matern",
        infer_noise: bool = False,
        categorical_features: Sequence[int] = (),
        choices: Tensor | None = None,
        discrete_choices: Sequence[Tensor] | None = None,
        inequality_constraints: LinearConstraints | None = None,
        equality_constraints: LinearConstraints | None = None,
        fixed_features: Mapping[int, float] | None = None,
        trust_region: tuple[Tensor, int] | None = None,
        max_distance: int | None = None,
        X_avoid: Tensor | None = None,
        solver: str = "auto",
        time_limit: float | None = 2.0,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        d = whole_number("d", d, 1)
        self._plan = check_plan(
            d=d,
            acquisition=acquisition,
            schedule=MarginSchedule(d) if schedule is None and acquisition == "mean" else schedule,
            maximize=maximize,
            seed=secrets.randbits(53) if seed is None else seed,
            n_initial=n_initial,
            max_train_size=max_train_size,
            beta=beta,
            kernel=kernel,
            infer_noise=infer_noise,
            categorical_features=categorical_features,
            space={
                "choices": choices,
                "discrete_choices": discrete_choices,
                "inequality_constraints": inequality_constraints,
                "equality_constraints": equality_constraints,
                "fixed_features": fixed_features,
                "trust_region": trust_region,
                "max_distance": max_distance,
                "X_avoid": X_avoid,
            },
        )
        check_options(solver, time_limit, options)
        if solver == "highs" and acquisition != "mean":
            raise InvalidArgumentError('`solver`="highs" takes the mean only. Use "auto".')
        self._how: dict[str, Any] = {"solver": solver, "time_limit": time_limit, "options": options}
        self._record = Record(np.empty((0, d)), np.empty(0), np.empty((0, d)))

    @property
    def X(self) -> Tensor:
        """The `n x d` points that were told, in order, failed ones included."""
        return torch.tensor(self._record.X)

    @property
    def Y(self) -> Tensor:
        """Their `n x 1` outcomes."""
        return torch.tensor(self._record.Y[:, None])

    @property
    def X_pending(self) -> Tensor:
        """The points that were asked for and not yet told."""
        return torch.tensor(self._record.pending)

    @property
    def history(self) -> list[Step]:
        """The margin, bound and gap of each point that was asked for after the starting ones."""
        return list(self._record.steps)

    @property
    def best_X(self) -> Tensor | None:
        """The `d` values of the best point, or `None` until an evaluation has succeeded."""
        ranking = self._record.ranking(self._plan.maximize)
        return torch.tensor(self._record.X[ranking[0]]) if len(ranking) else None

    @property
    def best_Y(self) -> Tensor | None:
        """Its outcome, as a scalar."""
        ranking = self._record.ranking(self._plan.maximize)
        return torch.tensor(self._record.Y[ranking[0]]) if len(ranking) else None

    def ask(self, q: int = 1) -> Tensor:
        """Propose `q x d` new points, which are pending until they are told.

        If fewer are left it warns and returns those. If none is, it raises
        `EmptySearchSpaceError`.
        """
        q, plan, record = whole_number("q", q, 1), self._plan, self._record
        first, acq_function = len(record.pending), None
        for found in range(q):
            try:
                is_starting = record.num_points < plan.n_initial
                if is_starting or not np.isfinite(record.Y).any():
                    x = proposals.random_proposal(plan, record, self._how["time_limit"])
                    record = record.asked(x, None if is_starting else proposals.UNGUIDED)
                else:
                    acq_function = acq_function or proposals.fitted_acquisition(plan, record)
                    x, step = proposals.best_proposal(plan, record, acq_function, self._how)
                    record = record.asked(x, step)
            except EmptySearchSpaceError as error:
                if not record.num_points:
                    raise
                if not found:
                    raise EmptySearchSpaceError(
                        "The space is used up: every feasible point is evaluated or pending."
                    ) from error
                message = f"Requested {q=} candidates, but only {found} possible choices remain."
                warnings.warn(message, OptimizationWarning, stacklevel=2)
                break
        self._record = record
        return torch.tensor(record.pending[first:])

    def tell(self, X: Tensor, Y: Tensor) -> None:
        """Record `n x d` points and their `n` or `n x 1` outcomes.

        An outcome that is NaN or infinite marks a failed point, which is avoided but not modelled.
        """
        rows, outcomes = points("X", X, self._plan.d), numbers("Y", Y)
        if outcomes.size != len(rows) or outcomes.shape[1:] not in ((), (1,)):
            raise InvalidArgumentError(
                f"`Y` must hold one outcome for each of the {len(rows)} rows of `X`, with shape "
                f"n or n x 1. Got {Y!r}."
            )
        if self._plan.is_binary and not np.isin(rows, (0, 1)).all():
            raise InvalidArgumentError(
                "`X` holds values other than 0 and 1. For other spaces, give ILPBO "
                "`discrete_choices`."
            )
        self._record = self._record.told(rows, outcomes.ravel())

    def run(
        self, objective: Callable[[Tensor], Tensor], steps: int, progress: bool = True
    ) -> tuple[Tensor | None, Tensor | None]:
        """Evaluate any starting points that are missing and then `steps` more, one at a time.

        It stops early if the space is used up. After an error or Ctrl-C, every finished
        evaluation is on record, and another call goes on from the interrupted point.

        Args:
            objective: Maps `n x d` points to `n` or `n x 1` outcomes.
            steps: The number of points after the starting ones.
            progress: Whether to show a progress bar.

        Returns:
            `best_X` and `best_Y`.
        """
        if not callable(objective):
            raise InvalidArgumentError("`objective` must be a function of an n x d tensor.")
        starts = max(self._plan.n_initial - self._record.num_points, 0)
        total = starts + whole_number("steps", steps, 0)
        with tqdm(total=total, disable=not progress, unit="point") as bar:
            while total and self._evaluate_next(objective):
                total -= 1
                if (best := self.best_Y) is not None:
                    bar.set_postfix(best=best.item(), refresh=False)
                bar.update()
        return self.best_X, self.best_Y

    def _evaluate_next(self, objective: Callable[[Tensor], Tensor]) -> bool:
        """False if the space is used up."""
        before, X, Y = self._record, None, None
        try:
            X = self.ask()
            Y = objective(X.clone())
            if Y is None:
                raise InvalidArgumentError("`objective` returned None. Return its outcomes.")
            self.tell(X, Y)
        except BaseException as error:
            if X is None and isinstance(error, EmptySearchSpaceError) and before.num_points:
                return False
            if len(self._record.X) == len(before.X):
                if isinstance(error, KeyboardInterrupt) and X is not None and Y is not None:
                    self.tell(X, Y)
                else:
                    self._record = before
            raise
        return True

    def state_dict(self) -> dict[str, Any]:
        """The record and settings, for `torch.save`. `torch.load(weights_only=True)` reads it."""
        return to_state(self._plan, self._record)

    def load_state_dict(self, state_dict: Mapping[str, Any]) -> None:
        """Take over a run's record and settings, less `solver`, `time_limit` and `options`."""
        self._plan, self._record = from_state(state_dict, self._plan)
