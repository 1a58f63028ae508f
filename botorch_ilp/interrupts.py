"""Keep Ctrl-C out of the few steps that must not be left half done."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """Ctrl-C takes effect when the block ends. A second one does so at once, in case it hangs."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    process, is_pressed = os.getpid(), False

    def defer(number: int, frame: FrameType | None) -> None:
        nonlocal is_pressed
        # A worker that is forked inside the block inherits this handler, and never leaves it.
        if is_pressed or os.getpid() != process:
            handler(number, frame)
        else:
            is_pressed = True

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if is_pressed:
            handler(signal.SIGINT, None)
