"""BoTorch objects in, NumPy descriptions out. Nothing else looks inside a model."""
