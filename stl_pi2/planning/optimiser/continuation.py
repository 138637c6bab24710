"""Rising penalty weights, for `optimise`.

At the weight w, a binding constraint gives way by about 1/w of its range. A weight that repeats
brings in the multipliers of the augmented Lagrangian.
"""

SOFT = (1e2, 1e3, 1e4)  # lets a route slide into shape
FIRM = (1e3, 1e4)  # keeps it from being dragged through an obstacle
EXACT = (1e4, 1e5, 1e5, 1e5)  # leaves next to no violation
