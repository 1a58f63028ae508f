"""The trees of shells. A *shell* is a set of points at about one distance from an origin.

`layout.py` writes a problem as flat arrays, after `columns.py` has merged its columns. `tree.py`
covers the space with cells, whose arrays and root nodes `cells.py` builds. The search itself starts
in `compiled/search.py`. The section "Shells" of `docs/method.md` explains the method.
"""
