/* Whether the processor, and the system, can run the flags that setup.py gives each build. */
#if defined(__GNUC__) && defined(__x86_64__)
#define has(feature) (__builtin_cpu_supports(feature) != 0)
#define has_avx2() (has("avx2") && has("fma"))
#define has_avx512() \
    (has_avx2() && has("avx512f") && has("avx512dq") && has("avx512vl") && has("avx512bw"))
#elif defined(_M_X64)
#include <intrin.h>
static int has(int leaf, int word, unsigned bits) {
    int words[4];
    __cpuid(words, 0);
    if (words[0] < leaf) return 0;
    __cpuidex(words, leaf, 0);
    return (words[word] & bits) == bits;
}
/* FMA, OSXSAVE and AVX; the registers that the system saves; BMI1, AVX2 and BMI2. */
#define has_avx2() (has(1, 2, 0x18001000) && (_xgetbv(0) & 6) == 6 && has(7, 1, 0x128))
/* F, DQ, CD, BW and VL, all of which /arch:AVX512 may use. */
#define has_avx512() (has_avx2() && (_xgetbv(0) & 0xe0) == 0xe0 && has(7, 1, 0xd0030000))
#else
#define has_avx2() 0
#define has_avx512() 0
#endif
