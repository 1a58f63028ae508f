"""One module for each family of acquisition functions: how a node is bounded."""
