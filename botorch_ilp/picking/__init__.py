"""Pick `q` points in turn, with the fallbacks and warnings."""
