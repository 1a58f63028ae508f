"""The optimisation problem as frozen NumPy dataclasses, free of torch and BoTorch."""
