"""Upper bounds on the Monte Carlo acquisition functions, with a module for each family.

`hooks.py` says what a family must provide.
"""
