"""What the trees of shells and of patches share."""
