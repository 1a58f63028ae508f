"""Turn BoTorch's objects into the NumPy descriptions of `botorch_ilp.problem`.

To *read* an object is to build such a description from its attributes. Nothing outside this package
looks inside a model. An object that cannot be read raises `UnreadableError`, and the optimiser then
falls back on calling the acquisition function itself.

Start with `acquisitions/families.py` for acquisition functions, and with `model.py` for models.
"""
