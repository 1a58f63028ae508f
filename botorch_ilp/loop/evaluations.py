"""Evaluate a run's points, one at a time or several at once, and lose no result on the way."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from tqdm.auto import tqdm

from botorch_ilp.errors import InvalidArgumentError
from botorch_ilp.interrupts import ctrl_c_deferred
from botorch_ilp.loop.campaign import Campaign
from botorch_ilp.loop.checkpoint import Checkpoint
from botorch_ilp.loop.labels import read_outcomes
from botorch_ilp.loop.record import Record

Objective = Callable[[Tensor], Tensor]
# Waits are cut into pieces of this many seconds, and Ctrl-C takes effect between them.
_POLL = 0.02


class Evaluations:
    """A point is saved as in flight before it is evaluated, and its result once it has one.

    With several workers, the thread that finishes an evaluation saves its result. The main thread
    may be in the middle of a long proposal.
    """

    def __init__(
        self, campaign: Campaign, objective: Objective, checkpoint: Checkpoint | None, bar: tqdm
    ) -> None:
        self.campaign, self.objective = campaign, objective
        self.checkpoint, self.bar = checkpoint, bar
        self._resumed, self._new_points = list(campaign.record.in_flight), 0
        self._running: dict[Future[Any], int] = {}
        # Guards the record and the checkpoint. Once the run is over, no worker may change them.
        self._lock = threading.RLock()
        self._is_over = False
        self._saved: Record | None = None

    def run(self, new_points: int, executor: Executor | None, workers: int) -> None:
        self._new_points = new_points
        self._update(lambda record: record)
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
            with ctrl_c_deferred(), self._lock:
                self._is_over = True
            if executor is None:
                running_on.shutdown(wait=False)

    def _evaluate_here(self) -> bool:
        """False if no point is left. One that is interrupted stays in flight."""
        if (ticket := self._next_ticket()) is None:
            return False
        Y = None
        try:
            Y = self.objective(self._point(ticket))
            self._record(ticket, Y)
        except KeyboardInterrupt:
            if Y is not None:
                self._record(ticket, Y)
            raise
        self._show_progress()
        return True

    def _keep_busy(self, running_on: Executor, workers: int) -> None:
        while True:
            for future in self._finished(0):
                self._collect(future)
            if len(self._running) < workers and (ticket := self._next_ticket()) is not None:
                with ctrl_c_deferred():  # The evaluation starts before `submit` returns.
                    future = running_on.submit(self.objective, self._point(ticket))
                    self._running[future] = ticket
                    future.add_done_callback(partial(self._save_at_once, ticket))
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
        with ctrl_c_deferred():  # As in `_finished`.
            self._record(self._running[future], future.result())
            del self._running[future]
        self._show_progress()

    def _save_at_once(self, ticket: int, future: Future[Any]) -> None:
        """If this fails, `_collect` fails in the same way, and passes the error on."""
        if future.cancelled() or future.exception() is not None:
            return
        Y = future.result()
        with suppress(Exception), self._lock:
            if not self._is_over:
                self._record(ticket, Y)

    def _next_ticket(self) -> int | None:
        if self._resumed:
            return self._resumed.pop(0)
        proposal = self.campaign.propose(self.campaign.record) if self._new_points else None
        if proposal is None:
            self._new_points = 0
            return None
        self._new_points -= 1
        return self._update(lambda record: record.asked(*proposal).launched()).tickets[-1]

    def _point(self, ticket: int) -> Tensor:
        return torch.tensor(self.campaign.record.in_flight[ticket][None])

    def _record(self, ticket: int, Y: Any) -> None:
        """Doing it again changes nothing."""
        if Y is None:
            raise InvalidArgumentError("`objective` returned None. Return its outcomes.")

        def with_result(record: Record) -> Record:
            row, names = read_outcomes(Y, None, 1, self.campaign.plan.num_outcomes, record.labels.Y)
            landed = record.landed(ticket, row)
            return (
                record
                if landed is record
                else replace(landed, labels=replace(record.labels, Y=names))
            )

        self._update(with_result)

    def _show_progress(self) -> None:
        has_best = not self.bar.disable and len(self.campaign.plan.signs) == 1
        if has_best and (best := self.campaign.best()):
            self.bar.set_postfix(best=best[1], refresh=False)
        self.bar.update()

    def _update(self, change: Callable[[Record], Record]) -> Record:
        with ctrl_c_deferred(), self._lock:
            self.campaign.record = record = change(self.campaign.record)
            if self.checkpoint is not None and record is not self._saved:
                self.checkpoint.save(self.campaign.plan, record)
                self._saved = record
        return record
