"""One module for each family of acquisition functions: how it is read."""
