"""One module for each family of acquisition functions: how its points are scored."""
