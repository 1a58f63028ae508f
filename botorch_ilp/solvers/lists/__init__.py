"""Find the best point of a list, without scoring every row.

`enumeration.py` lists the points of a small domain. `upper_bounds.py` bounds a Monte Carlo function
at each of them. `screening.py` then scores only the rows whose bounds can still win.
"""
