"""Pick a batch. Start with `strategy.py`, which says which way a call goes, and why."""
