"""One module for each family of Monte Carlo functions: a ceiling on its value, from samples."""
