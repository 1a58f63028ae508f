"""The points that may be picked: the space, its constraints, and when two are the same."""
