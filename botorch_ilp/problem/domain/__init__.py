"""The points that may be picked: the space, its constraints, and when two points are the same.

`domain` is the place to start. It joins a `space` of allowed values, a `region` of constraints and
a `scale` for the continuous columns.
"""
