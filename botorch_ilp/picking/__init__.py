"""From a call's arguments to its candidates: check them, then pick one point at a time."""
