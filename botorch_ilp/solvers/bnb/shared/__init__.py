"""What the trees of shells and of patches share: nodes, their boxes, and the bound by chords.

Start with `compiled/model.py`, which lays out the problem and defines the symbols, and with
`compiled/node.py`, which lays out a node. The bound itself is in `compiled/bound.py`.
"""
