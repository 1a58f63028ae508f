"""The model as tables with one row for each level of a grid, in the form that the provers bound.

`expansion` defines the tables and is the place to start. `expander` and `terms` build them,
`intervals` finds the columns that are too wide to tabulate, and `ranges` bounds the model's
outputs on the whole grid.
"""
