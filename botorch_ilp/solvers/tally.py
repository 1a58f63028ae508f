"""Say which part of a search was tried, and which won. The benchmark counts these."""

import logging

logger = logging.getLogger("botorch_ilp.tally")


def tally(event: str, name: str) -> None:
    """For example `tally("closed by", "patches")`. It is logged at level `DEBUG`."""
    logger.debug("%s %s", event, name)
