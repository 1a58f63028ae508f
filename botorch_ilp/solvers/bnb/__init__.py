"""The branch and bound. Start with `driver.py`, and with the table of the trees in `trees.py`."""
