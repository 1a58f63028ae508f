"""Solvers: each takes a `Problem` and `Budget` and returns a `Solution`."""
