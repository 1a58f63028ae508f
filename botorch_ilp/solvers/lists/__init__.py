"""Score or screen listed points."""
