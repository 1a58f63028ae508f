"""Fit the hyperparameters of a GP. Every fit stands on the one likelihood in `likelihood.py`."""
