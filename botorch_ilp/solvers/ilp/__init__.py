"""Integer programs, and their solution by HiGHS.

`program.py` builds a program and `highs.py` runs it. They have three uses:

- `plain.py` writes the ILP-BO paper's program for the posterior mean, for `encode_acqf_ilp`.
- `solver.py` maximises that mean for `solver="highs"`, by the tighter programs of `relaxation.py`.
- `feasibility.py` finds a feasible point, or proves that there is none.
"""
