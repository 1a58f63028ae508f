"""Numba compiles these functions. An edit in any folder of this name renews its cache.

Start with `search.py`, the loop over patches. The other files hold:

    What is stored          patch, process, work
    A patch's points        values, feasibility, linear_constraints
    The choice of a bound   bounds, tighten
    Bounds for any kernel   chords, continuity
    The expansion           expansion, remainders, damped_remainders, projection
    Bounds from it          loadings, quadratic, first_order, second_order, tangents
    Maxima of quadratics    parabola, maximise
    Smaller patches         shrink, branch
"""
