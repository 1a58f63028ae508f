"""Evaluate a run's points, one at a time or several at once, and lose no result on the way.

A point is *in flight* from when it is proposed until its result is recorded. The record identifies
it by a number, its *ticket*. A point that an error or Ctrl-C leaves in flight is evaluated first
when the run goes on.
"""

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

# The longest single wait for a worker, in seconds. Ctrl-C takes effect between two waits.
_POLL_SECONDS = 0.02


class Evaluations:
    """The evaluations of one call of `ILPBO.run`.

    A point is saved as in flight before it is evaluated, and its result is saved once it has one.
    With several workers, the thread that finishes an evaluation saves its result, since the main
    thread may be in the middle of a long proposal.
    """

    def __init__(
        self,
        campaign: Campaign,
        objective: Objective,
        checkpoint: Checkpoint | None,
        progress_bar: tqdm,
    ) -> None:
        self.campaign = campaign
        self.objective = objective
        self.checkpoint = checkpoint
        self.progress_bar = progress_bar
        # The tickets that an earlier call left in flight, and that have not been restarted yet.
        self._resumed_tickets = list(campaign.record.in_flight)
        self._num_to_propose = 0
        # The ticket of each future whose result the main thread has not collected yet.
        self._running: dict[Future[Any], int] = {}
        # Guards the record and the checkpoint. Once the run is over, no worker may change them.
        self._lock = threading.RLock()
        self._is_over = False
        self._last_saved: Record | None = None

    def run(self, num_new_points: int, executor: Executor | None, workers: int) -> None:
        """Evaluate the points left in flight, and then new ones while the space has any."""
        self._num_to_propose = num_new_points
        # Save at once, so that an unusable checkpoint is reported before anything is evaluated.
        self._update_record(lambda record: record)
        if executor is None and workers == 1:
            self._run_serially()
        else:
            self._run_in_parallel(executor, workers)

    def _run_serially(self) -> None:
        while (ticket := self._next_ticket()) is not None:
            self._evaluate_in_this_thread(ticket)
            self._show_progress()

    def _evaluate_in_this_thread(self, ticket: int) -> None:
        """After Ctrl-C, the point stays in flight unless the objective had already returned."""
        Y = None
        try:
            Y = self.objective(self._point(ticket))
            self._record_result(ticket, Y)
        except KeyboardInterrupt:
            if Y is not None:
                self._record_result(ticket, Y)
            raise

    def _run_in_parallel(self, given_executor: Executor | None, workers: int) -> None:
        executor = given_executor or ThreadPoolExecutor(workers)
        try:
            self._keep_workers_busy(executor, workers)
        except BaseException:
            self._drain()
            raise
        finally:
            with ctrl_c_deferred(), self._lock:
                self._is_over = True
            if given_executor is None:
                executor.shutdown(wait=False)

    def _keep_workers_busy(self, executor: Executor, workers: int) -> None:
        while True:
            for future in self._wait_for_any(timeout=0):
                self._collect(future)
            has_idle_worker = len(self._running) < workers
            ticket = self._next_ticket() if has_idle_worker else None
            if ticket is not None:
                self._submit(executor, ticket)
            elif self._running:
                self._wait_for_any(_POLL_SECONDS)
            else:
                return

    def _submit(self, executor: Executor, ticket: int) -> None:
        # The evaluation starts before `submit` returns, so Ctrl-C here would lose its result.
        with ctrl_c_deferred():
            future = executor.submit(self.objective, self._point(ticket))
            self._running[future] = ticket
            future.add_done_callback(partial(self._record_when_done, ticket))

    def _drain(self) -> None:
        """Wait for the running evaluations, and record them. A further Ctrl-C ends the wait.

        No future is cancelled, since Dask would drop one that is already running.
        """
        while self._running:
            for future in self._wait_for_any(_POLL_SECONDS):
                if _has_result(future):
                    with suppress(Exception):  # The first error is the one to pass on.
                        self._collect(future)
                self._running.pop(future, None)

    def _wait_for_any(self, timeout: float) -> list[Future[Any]]:
        """Wait up to `timeout` seconds for a future, and return all that are done or cancelled."""
        with ctrl_c_deferred():  # Ctrl-C could leave a future locked, and its worker stuck.
            wait(self._running, timeout, FIRST_COMPLETED)
            return [future for future in self._running if future.done()]

    def _collect(self, future: Future[Any]) -> None:
        """In the main thread, record a finished evaluation or raise its error."""
        with ctrl_c_deferred():  # Ctrl-C could leave the future locked.
            self._record_result(self._running[future], future.result())
            del self._running[future]
        self._show_progress()

    def _record_when_done(self, ticket: int, future: Future[Any]) -> None:
        """Record a result from the thread that finishes it, without waiting for `_collect`.

        An error is suppressed here, since `_collect` will meet the same one and raise it.
        """
        if not _has_result(future):
            return
        Y = future.result()
        with suppress(Exception), self._lock:
            if not self._is_over:
                self._record_result(ticket, Y)

    def _next_ticket(self) -> int | None:
        """Return the ticket of a resumed or a newly proposed point, or `None` if none is left."""
        if self._resumed_tickets:
            return self._resumed_tickets.pop(0)
        if not self._num_to_propose:
            return None
        proposal = self.campaign.propose(self.campaign.record)
        if proposal is None:  # The space is used up.
            self._num_to_propose = 0
            return None
        self._num_to_propose -= 1
        x, step = proposal
        updated = self._update_record(lambda record: record.asked(x, step).with_last_in_flight())
        return updated.tickets[-1]

    def _point(self, ticket: int) -> Tensor:
        """Return the `1 x d` point in flight."""
        return torch.tensor(self.campaign.record.in_flight[ticket][None])

    def _record_result(self, ticket: int, Y: Any) -> None:
        """Record what the objective returned. Doing so again for a ticket changes nothing."""
        if Y is None:
            raise InvalidArgumentError("`objective` returned None. Return its outcomes.")
        num_outcomes = self.campaign.plan.num_outcomes

        def with_result(record: Record) -> Record:
            outcomes, names = read_outcomes(
                Y, X=None, num_points=1, num_outcomes=num_outcomes, known_names=record.labels.Y
            )
            updated = record.with_ticket_result(ticket, outcomes)
            if updated is record:
                return record
            return replace(updated, labels=replace(record.labels, Y=names))

        self._update_record(with_result)

    def _show_progress(self) -> None:
        if not self.progress_bar.disable and self.campaign.plan.num_objectives == 1:
            best = self.campaign.best()
            if best is not None:
                _, best_value = best
                self.progress_bar.set_postfix(best=best_value, refresh=False)
        self.progress_bar.update()

    def _update_record(self, change: Callable[[Record], Record]) -> Record:
        """Apply `change` to the latest record and save it, as one step. Return the new record."""
        with ctrl_c_deferred(), self._lock:
            record = change(self.campaign.record)
            self.campaign.record = record
            if self.checkpoint is not None and record is not self._last_saved:
                self.checkpoint.save(self.campaign.plan, record)
                self._last_saved = record
        return record


def _has_result(future: Future[Any]) -> bool:
    """Whether a future that is done was neither cancelled nor ended by an error."""
    return not future.cancelled() and future.exception() is None
