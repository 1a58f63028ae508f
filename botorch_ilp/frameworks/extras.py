"""What the adapters share: a time limit, and what to install when a framework is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

# An adapter's limit for each candidate, where no input is a float. Most proofs end far sooner.
SECONDS_ON_GRIDS = 3.0


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"botorch_ilp.{extra} needs the extra `{extra}` ({error}). "
            f"Install it with: pip install 'botorch_ilp[{extra}]'"
        ) from error
