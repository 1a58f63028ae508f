"""The shell branch and bound. Importing its modules imports Numba."""
