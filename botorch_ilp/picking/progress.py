"""Tell of a long call: in the log, and by a progress bar."""

import logging
import sys
from collections.abc import Callable

from tqdm.auto import tqdm

from botorch_ilp.clock import clock

logger = logging.getLogger("botorch_ilp")

# A call that takes longer than this shows a bar, unless the caller has said otherwise.
_SECONDS_BEFORE_BAR = 5.0
_SECONDS_BETWEEN_REDRAWS = 0.2


class Progress:
    """`show` is `options["progress"]`. The bar counts the picks that are final."""

    def __init__(self, show: bool | None, q: int, seconds_between_logs: float) -> None:
        self.show = show
        self.q = q
        self.done = 0
        self._seconds_between_logs = seconds_between_logs
        self._bar: tqdm | None = None
        self._next_log = clock() + seconds_between_logs
        self._next_draw = clock() + (0.0 if show else _SECONDS_BEFORE_BAR)

    def report(self, describe: Callable[[], str] | None) -> None:
        """Is called often. `describe` gives the state of a proof, if one is running."""
        now = clock()
        if describe is not None and now >= self._next_log:
            self._next_log = now + self._seconds_between_logs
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
