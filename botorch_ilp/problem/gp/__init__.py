"""Gaussian processes in NumPy: kernels, priors, encodings and the joint posterior."""
