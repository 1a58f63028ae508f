"""Numba compiles these functions. An edit in any folder of this name renews its cache."""
