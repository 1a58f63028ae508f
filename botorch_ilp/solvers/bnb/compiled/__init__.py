"""The part of the branch and bound that Numba compiles."""
