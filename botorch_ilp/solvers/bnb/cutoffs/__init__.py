"""For each family of acquisition functions, the line that a point must pass to beat the target.

Start with `compiled/hooks.py`, which defines the terms and says what each family must provide.
"""
