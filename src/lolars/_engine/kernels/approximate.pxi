# Approximate leave-one-out: each row's leverage and residual along the full path, O(1) a knot.

def approximate_sums(
    const double[:, ::1] knots, const double[:, ::1] directions, double[::1] free,
    double[::1] residual, double[::1] residual_end, double least_free,
):
    """Take some rows across the knots, updating their state in place.

    `directions` holds, for each knot, the unit vector that the active span gains or loses there.
    For the segment that ends at each knot, returns the sums over the rows of e², e Δe and Δe²,
    where e is the error at its start and Δe its change, and the count of rows with leverage 1.
    """
    array = np.zeros((knots.shape[0], 4))
    cdef double[:, ::1] sums = array
    cdef const Knot* knot
    cdef Py_ssize_t k, i, rows = free.shape[0]
    cdef vec squares, cross, changes, error, change, before, end, scale, side, entry, gain
    cdef uint64_t saturated
    with nogil:
        for k in range(knots.shape[0]):
            knot = <const Knot*>&knots[k, 0]
            side = vfill(0 if knot.column < 0 else -1 if knot.sign else 1)
            gain = vfill(knot.gain)
            squares = cross = changes = vfill(0)
            saturated = i = 0
            while i < rows:
                before, end = vload(&residual[i]), vload(&residual_end[i])
                saturated |= vless(vload(&free[i]), vfill(least_free))
                scale = vdiv(vfill(1), vload(&free[i]))
                error = vmul(scale, before)
                change = vmul(vfill(knot.step), vmul(scale, vsub(end, before)))
                squares = vfma(error, error, squares)
                cross = vfma(error, change, cross)
                changes = vfma(change, change, changes)
                vstore(&residual[i], vfma(vfill(knot.keep), before, vmul(vfill(knot.step), end)))
                entry = vload(&directions[k, i])
                vstore(&residual_end[i], vfma(vmul(side, gain), entry, end))
                vstore(&free[i], vfma(vmul(side, entry), entry, vload(&free[i])))
                i += LANES
            sums[k, 0], sums[k, 1], sums[k, 2] = vsum(squares), vsum(cross), vsum(changes)
            sums[k, 3] = saturated != 0
    return array
