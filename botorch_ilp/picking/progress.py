"""Tell of a long call: in the log, and by a progress bar."""

import logging
import sys
from collections.abc import Callable

from tqdm.auto import tqdm

from botorch_ilp.solvers.schedule import clock

logger = logging.getLogger("botorch_ilp")

_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_LOGS, _SECONDS_BETWEEN_REDRAWS = 5.0, 2.0, 0.2


class Progress:
    """`show` is `options["progress"]`. The bar counts the picks that are final."""

    def __init__(self, show: bool | None, q: int) -> None:
        self.show, self.q, self.done = show, q, 0
        self._bar: tqdm | None = None
        self._next_log = clock() + _SECONDS_BETWEEN_LOGS
        self._next_draw = clock() + (0.0 if show else _SECONDS_BEFORE_BAR)

    def report(self, describe: Callable[[], str] | None) -> None:
        now = clock()
        if describe is not None and now >= self._next_log:
            self._next_log = now + _SECONDS_BETWEEN_LOGS
            logger.info("%s", describe())
        if self.show is not False and sys.stderr is not None and now >= self._next_draw:
            self._next_draw = now + _SECONDS_BETWEEN_REDRAWS
            if self._bar is None:  # With `None`, tqdm shows it on a terminal or in a notebook.
                disable = False if self.show else None
                self._bar = tqdm(total=self.q, desc="botorch_ilp", unit="pick", disable=disable)
            self._bar.n = self.done
            self._bar.set_postfix_str(describe() if describe else "")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.n = self.done
            self._bar.close()
