"""A lock that a forked process does not inherit in its locked state."""

import os
import threading


class ForkSafeLock:
    """A reentrant lock for a module's lifetime. A child process gets a fresh one.

    Args:
        delays_fork: Whether a fork waits for the lock. That is for work, such as an import, which
            a child could never finish if it inherited it half done.
    """

    def __init__(self, delays_fork: bool = False) -> None:
        self._lock = threading.RLock()
        if not hasattr(os, "register_at_fork"):  # Windows cannot fork.
            return
        os.register_at_fork(after_in_child=self._renew)
        if delays_fork:
            os.register_at_fork(before=self.__enter__, after_in_parent=self.__exit__)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def _renew(self) -> None:
        self._lock = threading.RLock()
