# What this processor can run.

cdef extern from "processor.h":
    bint has_avx2()
    bint has_avx512()


def instruction_sets():
    """Name the builds that this processor can run, best first."""
    return ["avx512"] * has_avx512() + ["avx2"] * has_avx2() + ["portable"]
