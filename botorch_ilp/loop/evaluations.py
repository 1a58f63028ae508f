"""Evaluate a run's points, one at a time or several at once, and lose no result on the way."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor
from tqdm.auto import tqdm

from botorch_ilp.arguments.values import outcomes
from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.interrupts import ctrl_c_deferred
from botorch_ilp.loop.campaign import Campaign
from botorch_ilp.loop.checkpoint import Checkpoint
from botorch_ilp.loop.record import Record

Objective = Callable[[Tensor], Tensor]
# Waits are cut into pieces of this many seconds, and Ctrl-C takes effect between them.
_POLL = 0.02


class Evaluations:
    """A point is saved as in flight before it is evaluated, and its result once it has one."""

    def __init__(
        self, campaign: Campaign, objective: Objective, checkpoint: Checkpoint | None, bar: tqdm
    ) -> None:
        self.campaign, self.objective = campaign, objective
        self.checkpoint, self.bar = checkpoint, bar
        self._resumed, self._new_points = list(campaign.record.in_flight), 0
        self._running: dict[Future[Any], int] = {}

    def run(self, new_points: int, executor: Executor | None, workers: int) -> None:
        self._new_points = new_points
        self._update(self.campaign.record)
        if executor is None and workers == 1:
            while self._evaluate_here():
                pass
            return
        running_on = executor or ThreadPoolExecutor(workers)
        try:
            self._keep_busy(running_on, workers)
        except BaseException:
            self._drain()
            raise
        finally:
            if executor is None:
                running_on.shutdown(wait=False)

    def _evaluate_here(self) -> bool:
        """False if no point is left. One that is interrupted is taken back, to be proposed anew."""
        before, Y = self.campaign.record, None
        try:
            if (ticket := self._next_ticket()) is None:
                return False
            Y = self.objective(self._point(ticket))
            self._record(ticket, Y)
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) and Y is not None and ticket is not None:
                self._record(ticket, Y)
            elif len(self.campaign.record.X) == len(before.X):
                self._update(before)
            raise
        return True

    def _keep_busy(self, running_on: Executor, workers: int) -> None:
        while True:
            for future in self._finished(0):
                self._collect(future)
            if len(self._running) < workers and (ticket := self._next_ticket()) is not None:
                with ctrl_c_deferred():  # The evaluation starts before `submit` returns.
                    self._running[running_on.submit(self.objective, self._point(ticket))] = ticket
            elif self._running:
                self._finished(_POLL)
            else:
                return

    def _drain(self) -> None:
        """Wait for the evaluations in flight. A further Ctrl-C leaves them in flight.

        None is cancelled: Dask would drop one that is running.
        """
        while self._running:
            for future in self._finished(_POLL):
                if not future.cancelled() and future.exception() is None:
                    with suppress(Exception):  # The first error is the one to pass on.
                        self._collect(future)
                self._running.pop(future, None)

    def _finished(self, seconds: float) -> list[Future[Any]]:
        """The futures that are done or cancelled, after waiting at most so long for one."""
        with ctrl_c_deferred():  # It could leave a future locked, and its worker stuck.
            wait(self._running, seconds, FIRST_COMPLETED)
            return [future for future in self._running if future.done()]

    def _collect(self, future: Future[Any]) -> None:
        self._record(self._running[future], future.result())
        del self._running[future]

    def _next_ticket(self) -> int | None:
        if self._resumed:
            return self._resumed.pop(0)
        record = self.campaign.propose(self.campaign.record) if self._new_points else None
        self._new_points = 0 if record is None else self._new_points - 1
        if record is None:
            return None
        self._update(record.launched())
        return self.campaign.record.tickets[-1]

    def _point(self, ticket: int) -> Tensor:
        return torch.tensor(self.campaign.record.in_flight[ticket][None])

    def _record(self, ticket: int, Y: Any) -> None:
        if Y is None:
            raise InvalidArgumentError("`objective` returned None. Return its outcomes.")
        plan = self.campaign.plan
        self._update(self.campaign.record.landed(ticket, outcomes(Y, 1, plan.num_outcomes)))
        if not self.bar.disable and len(plan.signs) == 1 and (best := self.campaign.best()):
            self.bar.set_postfix(best=best[1], refresh=False)
        self.bar.update()

    def _update(self, record: Record) -> None:
        with ctrl_c_deferred():
            self.campaign.record = record
            if self.checkpoint is not None:
                self.checkpoint.save(self.campaign.plan, record)
