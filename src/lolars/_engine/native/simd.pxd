# The vector type and the other compiler intrinsics; simd.h describes them.

from libc.stdint cimport uint64_t

cdef extern from "simd.h" nogil:
    ctypedef struct vec:
        pass
    ctypedef struct svec:
        pass
    ctypedef struct ivec:
        pass
    enum:
        LANES
        PANEL
        PANEL_VECTORS
    vec vload(const double*)
    void vstore(double*, vec)
    vec vfill(double)
    vec vadd(vec, vec)
    vec vsub(vec, vec)
    vec vmul(vec, vec)
    vec vdiv(vec, vec)
    vec vmax(vec, vec)
    vec vmin(vec, vec)
    vec vabs(vec)
    vec vfma(vec, vec, vec)
    vec vwhere_less(vec a, vec b, vec if_less, vec otherwise)
    double vsum(vec)
    double vlargest(vec)
    uint64_t vless(vec, vec)
    svec sload(const float*)
    svec sfill(float)
    svec sfma(svec, svec, svec)
    svec smax(svec, svec)
    svec smul(svec, svec)
    uint64_t sless(svec, svec)
    ivec iload(const int*)
    ivec ifill(int)
    ivec idots(ivec, ivec, ivec sum)
    svec to_floats(ivec)
    double larger(double, double)
    double smaller(double, double)
    int lowest_bit(uint64_t)
    void prefetch(const void*)
    void prefetch_far(const void*)
    const double* load_acquire(const double**)
    void store_release(const double**, const double*)
