"""The tree of blocks: a sweep of a whole grid by matrix products."""
