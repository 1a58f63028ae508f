"""The tree of patches: small regions around a centre, bounded by expansions or by chords.

`tree.py` builds the tree, and `roots.py` its first patches. `columns.py`, `smooth.py` and
`continuity.py` lay out the arrays that the search in `compiled/` reads.
"""
