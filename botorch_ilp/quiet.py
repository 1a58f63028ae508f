"""Ignore some warnings for a while, safely beside other threads."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def ignoring(*categories: type[Warning]) -> Iterator[None]:
    """Add filters to the list in force, and take them out of that same list afterwards.

    `warnings.catch_warnings` swaps the whole list instead. If two threads do that at once, the
    later one to finish puts back a list that holds the other's filters, for good.
    """
    filters: Any = warnings.filters
    added = [("ignore", None, category, None, 0) for category in categories]
    filters[:0] = added
    try:
        yield
    finally:
        for row in added:
            with suppress(ValueError):  # Someone has reset the filters.
                filters.remove(row)
