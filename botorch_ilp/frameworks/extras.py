"""What the adapters share: a time limit, and what to install when a framework is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

# An adapter's default time limit for each candidate, which is set for spaces without a continuous
# input. Most proofs end far sooner.
SECONDS_PER_CANDIDATE = 3.0


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wraps a framework's imports, so that an `ImportError` says how to install it."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"botorch_ilp.{extra} needs the extra `{extra}` ({error}). "
            f"Install it with: pip install 'botorch_ilp[{extra}]'"
        ) from error
