cdef struct Knot:
    # One row of the log; trace.py names the same fields.
    double penalty
    double norm
    double keep
    double step
    double column
    double sign
    double gain
    double size
    double moved  # whether the position differs enough from the last to define a slope
    double tied  # whether this is the last knot again, but for rounding
