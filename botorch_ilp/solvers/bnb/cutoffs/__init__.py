"""For each family of functions, the line that a point must pass to beat the target."""
