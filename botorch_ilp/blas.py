"""Keep NumPy's and SciPy's linear algebra on one thread while we use it.

Our matrices are small, and the idle threads of two BLAS pools spin against torch's own.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _Users:
    """The limit is global, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self.lock, self.count, self.limit = threading.Lock(), 0, ExitStack()

    def renew_lock(self) -> None:
        self.lock = threading.Lock()


_users = _Users()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_users.renew_lock)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _users.lock:
        if not _users.count:
            _users.limit.enter_context(_pools().limit(limits=1))
        _users.count += 1
    try:
        yield
    finally:
        with _users.lock:
            _users.count -= 1
            if not _users.count:
                _users.limit.close()
