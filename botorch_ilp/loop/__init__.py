"""The Bayesian optimisation loop `ILPBO`, its models and its saved state.

Start with `ilpbo.py`, the public class. It holds a `Campaign`, which joins the run's settings
(`plan.py`) and data (`record.py`), fits the models (`surrogate.py`) and chooses each next point
(`proposals.py`). `evaluations.py` calls the objective, and `state.py` saves and loads a run.
"""
