"""What the adapters need to know about their frameworks. Nothing here is public.

The adapters are `botorch_ilp.optim`, `.ax`, `.bofire` and `.optuna`. A module here is named after
the framework that it serves, except for `hand_over` (BoTorch) and `extras` (the other three).
"""
