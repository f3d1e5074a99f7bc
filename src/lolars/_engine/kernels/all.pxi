# Every kernel. The three .pyx files compile this same text for different instruction sets.

cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, copysign, fabs, hypot, isnan, pow, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort, realloc
from libc.string cimport memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

import numpy as np

include "vectors.pxi"
include "memory.pxi"
include "columns.pxi"
include "tolerances.pxi"
include "matrix.pxi"
include "prepare.pxi"
include "copies.pxi"
include "gram.pxi"

include "factor.pxi"
include "course.pxi"
include "walker.pxi"
include "screen.pxi"
include "point.pxi"

include "tableau.pxi"
include "ordering.pxi"
include "schedule.pxi"
include "anchor.pxi"
include "departure.pxi"
include "line.pxi"
include "equations.pxi"
include "fold.pxi"
include "instep.pxi"
include "abreast.pxi"
include "rows.pxi"

include "approximate.pxi"
include "records.pxi"
include "stretch.pxi"
include "tally.pxi"
include "pieces.pxi"
