"""Keep the C library from giving our temporary arrays back to the system."""

from functools import cache

import numpy as np

# Just below the largest block by which glibc adjusts its thresholds, which is 32 MiB.
_BYTES = 30 * 2**20


@cache
def keep_freed_memory() -> None:
    """Allocate one large block and free it, without touching it.

    glibc keeps at most twice as much free memory as the largest block that it has seen freed
    (`M_MMAP_THRESHOLD` in mallopt(3)). A loop whose temporaries add up to more than that faults
    them in again on every pass, which nearly doubles the time of a fit to 300 observations.
    """
    np.empty(_BYTES, dtype=np.uint8)
