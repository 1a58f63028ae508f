"""Say what to install when a framework is missing."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"botorch_ilp.{extra} needs the extra `{extra}` ({error}). "
            f"Install it with: pip install 'botorch_ilp[{extra}]'"
        ) from error
