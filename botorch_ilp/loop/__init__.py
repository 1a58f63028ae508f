"""The optimisation loop, its models and its saved state."""
