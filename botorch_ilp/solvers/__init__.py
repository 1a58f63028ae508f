"""Solvers: each takes a `Problem` and `Settings` and returns a `Solution`."""
