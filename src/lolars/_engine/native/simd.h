/* One vector type for every instruction set that the kernels are compiled for.
 *
 * A `vec` holds LANES doubles, and LANES divides 8, the padding of every array. An `svec`
 * holds twice as many floats, and an `ivec` as many ints. `idots` takes each int for a pair of
 * shorts, and adds the pairs' inner products to a sum. Comparisons return one bit a lane and are
 * false for NaN. Loads and stores need no alignment. */
#ifndef LOLARS_SIMD_H
#define LOLARS_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>
#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
#endif

#if defined(__AVX512F__)

#include <immintrin.h>
#define LANES 8
typedef __m512d vec;
#define vload _mm512_loadu_pd
#define vstore _mm512_storeu_pd
#define vfill _mm512_set1_pd
#define vadd _mm512_add_pd
#define vsub _mm512_sub_pd
#define vmul _mm512_mul_pd
#define vdiv _mm512_div_pd
#define vmax _mm512_max_pd
#define vmin _mm512_min_pd
#define vabs _mm512_abs_pd
#define vfma _mm512_fmadd_pd
#define vsum _mm512_reduce_add_pd
#define vlargest _mm512_reduce_max_pd
#define vless(a, b) ((uint64_t)_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ))
#define vwhere_less(a, b, x, y) _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), y, x)
#define PANEL_VECTORS 4
typedef __m512 svec;
#define sload _mm512_loadu_ps
#define sfill _mm512_set1_ps
#define sfma _mm512_fmadd_ps
#define smax _mm512_max_ps
#define smul _mm512_mul_ps
#define sless(a, b) ((uint64_t)_mm512_cmp_ps_mask(a, b, _CMP_LT_OQ))
#define INTS __m512i
#define ON_INTS(name) _mm512_##name

#elif defined(__AVX2__)

#include <immintrin.h>
#define LANES 4
typedef __m256d vec;
#define vload _mm256_loadu_pd
#define vstore _mm256_storeu_pd
#define vfill _mm256_set1_pd
#define vadd _mm256_add_pd
#define vsub _mm256_sub_pd
#define vmul _mm256_mul_pd
#define vdiv _mm256_div_pd
#define vmax _mm256_max_pd
#define vmin _mm256_min_pd
#define vabs(a) _mm256_andnot_pd(_mm256_set1_pd(-0.0), a)
#define vfma _mm256_fmadd_pd
#define vless(a, b) ((uint64_t)_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)))
#define vwhere_less(a, b, x, y) _mm256_blendv_pd(y, x, _mm256_cmp_pd(a, b, _CMP_LT_OQ))
#define PANEL_VECTORS 2
typedef __m256 svec;
#define sload _mm256_loadu_ps
#define sfill _mm256_set1_ps
#define sfma _mm256_fmadd_ps
#define smax _mm256_max_ps
#define smul _mm256_mul_ps
#define sless(a, b) ((uint64_t)_mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LT_OQ)))
#define INTS __m256i
#define ON_INTS(name) _mm256_##name
static inline double vsum(vec a) {
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}
static inline double vlargest(vec a) {
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_max_sd(half, _mm_unpackhi_pd(half, half)));
}

#else

#define LANES 2
typedef struct { double low, high; } vec;
static inline vec vpair(double low, double high) { vec v = {low, high}; return v; }
static inline vec vload(const double *p) { return vpair(p[0], p[1]); }
static inline void vstore(double *p, vec a) { p[0] = a.low; p[1] = a.high; }
static inline vec vfill(double x) { return vpair(x, x); }
static inline vec vadd(vec a, vec b) { return vpair(a.low + b.low, a.high + b.high); }
static inline vec vsub(vec a, vec b) { return vpair(a.low - b.low, a.high - b.high); }
static inline vec vmul(vec a, vec b) { return vpair(a.low * b.low, a.high * b.high); }
static inline vec vdiv(vec a, vec b) { return vpair(a.low / b.low, a.high / b.high); }
static inline vec vmax(vec a, vec b) {
    return vpair(a.low > b.low ? a.low : b.low, a.high > b.high ? a.high : b.high);
}
static inline vec vwhere_less(vec a, vec b, vec x, vec y) {
    return vpair(a.low < b.low ? x.low : y.low, a.high < b.high ? x.high : y.high);
}
static inline vec vmin(vec a, vec b) { return vwhere_less(a, b, a, b); }
static inline vec vabs(vec a) { return vpair(fabs(a.low), fabs(a.high)); }
static inline vec vfma(vec a, vec b, vec c) { return vadd(vmul(a, b), c); }
static inline double vsum(vec a) { return a.low + a.high; }
static inline double vlargest(vec a) { return a.low > a.high ? a.low : a.high; }
static inline uint64_t vless(vec a, vec b) {
    return (uint64_t)(a.low < b.low) | (uint64_t)(a.high < b.high) << 1;
}
#define PANEL_VECTORS 2
#if defined(__GNUC__)
typedef float svec __attribute__((vector_size(16)));
typedef int ivec __attribute__((vector_size(16)));
#define LANE(v) v[i]
#else
typedef struct { float lane[4]; } svec;
typedef struct { int lane[4]; } ivec;
#define LANE(v) v.lane[i]
#endif
#define EACH_LANE(x) svec v = {0}; for (int i = 0; i < 4; i++) LANE(v) = (x); return v
static inline svec sload(const float *p) { EACH_LANE(p[i]); }
static inline svec sfill(float x) { EACH_LANE(x); }
static inline svec smax(svec a, svec b) { EACH_LANE(LANE(a) > LANE(b) ? LANE(a) : LANE(b)); }
static inline svec smul(svec a, svec b) { EACH_LANE(LANE(a) * LANE(b)); }
#if defined(__GNUC__)
static inline svec sfma(svec a, svec b, svec c) { return a * b + c; }
#else
static inline svec sfma(svec a, svec b, svec c) { EACH_LANE(LANE(a) * LANE(b) + LANE(c)); }
#endif
static inline uint64_t sless(svec a, svec b) {
    uint64_t bits = 0;
    for (int i = 0; i < 4; i++) bits |= (uint64_t)(LANE(a) < LANE(b)) << i;
    return bits;
}
#define EACH_INT(x) ivec v = {0}; for (int i = 0; i < 4; i++) LANE(v) = (x); return v
static inline ivec iload(const int *p) { EACH_INT(p[i]); }
static inline ivec ifill(int x) { EACH_INT(x); }
static inline svec to_floats(ivec a) { EACH_LANE((float)LANE(a)); }
static inline ivec idots(ivec a, ivec b, ivec sum) {
#if defined(__GNUC__) && defined(__SSE2__)
    return sum + (ivec)_mm_madd_epi16((__m128i)a, (__m128i)b);
#else
    EACH_INT(LANE(sum) + (short)LANE(a) * (short)LANE(b) + (LANE(a) >> 16) * (LANE(b) >> 16));
#endif
}

#endif

#if defined(INTS)
#if defined(__GNUC__)
/* With sums of the intrinsics' own type, GCC keeps two copies of each and runs out of registers. */
typedef int ivec __attribute__((vector_size(8 * LANES)));
#define ifill(x) ((ivec)ON_INTS(set1_epi32)(x))
#define idots(a, b, sum) ((sum) + (ivec)ON_INTS(madd_epi16)((INTS)(a), (INTS)(b)))
#define to_floats(a) ON_INTS(cvtepi32_ps)((INTS)(a))
#else
typedef INTS ivec;
#define ifill ON_INTS(set1_epi32)
#define idots(a, b, sum) ON_INTS(add_epi32)(sum, ON_INTS(madd_epi16)(a, b))
#define to_floats ON_INTS(cvtepi32_ps)
#endif
static inline ivec iload(const int *p) { ivec v; memcpy(&v, p, sizeof v); return v; }
#endif

#if defined(__SSE2__) || defined(_M_X64)
/* Compilers turn the plain expressions into branches. */
#define larger(a, b) _mm_cvtsd_f64(_mm_max_pd(_mm_set1_pd(a), _mm_set1_pd(b)))
#define smaller(a, b) _mm_cvtsd_f64(_mm_min_pd(_mm_set1_pd(a), _mm_set1_pd(b)))
#else
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }
#endif

/* How many columns of ints fill the registers in a product with six vectors. */
#define PANEL (PANEL_VECTORS * 2 * LANES)

#if defined(__GNUC__)
#define lowest_bit __builtin_ctzll
#define prefetch __builtin_prefetch
#define prefetch_far(address) __builtin_prefetch(address, 0, 2) /* into the second cache */
/* Whoever acquires a pointer sees all that was written before it was released. */
#define load_acquire(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
#define store_release(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)
#else
#include <intrin.h>
#define load_acquire(place) _InterlockedCompareExchangePointer((void **)(place), 0, 0)
#define store_release(place, value) _InterlockedExchangePointer((void **)(place), (void *)(value))
static inline int lowest_bit(uint64_t bits) {
    int position = 0;
    while (!(bits >> position & 1)) position++;
    return position;
}
#define prefetch(address) ((void)0)
#define prefetch_far prefetch
#endif

/* Slack for aligning scratch memory would hide small overruns from AddressSanitizer. */
#if defined(__SANITIZE_ADDRESS__)
#define ALIGNMENT 1
#else
#define ALIGNMENT 64
#endif

#endif
