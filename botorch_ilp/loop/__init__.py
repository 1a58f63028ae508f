"""The optimisation loop of the ILP-BO paper."""
