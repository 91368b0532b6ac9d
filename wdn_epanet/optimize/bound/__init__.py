"""The lower bound, by spatial branch and bound with column generation.

`box` and `narrowing` keep ranges of flows and heads, `cover` encloses each arc's curves in `cells`, `master` is the
LP on points of those curves, `pricing` turns its duals into a true bound, `zones` adds cuts, and `branching` divides.
The duals come from the simplex method in `relaxation`, or from a first-order method in `ascent`.
"""
