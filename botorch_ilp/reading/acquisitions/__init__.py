"""Read acquisition functions, with one module for each family of them.

A family's module has `CLASSES`, the BoTorch classes that it reads, and a function
`read(cls, inspection, pending)`:

- `cls` is the one of `CLASSES` that the caller's function behaves as.
- `inspection` gives the caller's function, private copies of it, and its model's posterior.
- `pending` is `p x d`, the points that are pending besides those that the function holds.

It returns a `Formula` for a closed form or a `Sampled` for a Monte Carlo function, or raises
`UnreadableError`. `families.py` lists the modules.
"""
