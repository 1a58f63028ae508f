"""Keep NumPy's and SciPy's linear algebra on one thread while we use it.

Our matrices are small, and the idle threads of two BLAS pools spin against torch's own.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from botorch_ilp.locks import ForkSafeLock


class _Users:
    """The limit is global, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self.lock = ForkSafeLock()
        self.count = 0
        self.limit = ExitStack()


_users = _Users()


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
