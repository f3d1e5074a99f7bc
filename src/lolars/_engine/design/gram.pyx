# Gram matrices and their factors.

from libc.math cimport INFINITY, isnan, sqrt
from libc.string cimport memcpy

from ..native.blas cimport factorise_cholesky, invert_factor
from ..native.products cimport dots

import numpy as np


def thin_gram(const double[:, ::1] columns):
    """Return the Gram matrix of a few columns, for which BLAS spends most of its time copying."""
    cdef Py_ssize_t i, j, first, count = columns.shape[0], stride = columns.shape[1]
    array = np.zeros((count + 1, count))
    cdef double[:, ::1] gram = array
    with nogil:
        for first in range(0, stride, 256):
            for j in range(count):
                dots(
                    &columns[0, first], stride, NULL, j + 1, &columns[j, first],
                    min(256, stride - first), &gram[count, 0],
                )
                for i in range(j + 1):
                    gram[i, j] = gram[j, i] = gram[j, i] + gram[count, i]
    return array[:count]


def cholesky(const double[:, ::1] gram):
    """Return R with R'R = gram, its inverse, and the condition number of R with unit columns.

    That is a bound in the Frobenius norm, and infinite if the factorisation fails.
    """
    cdef bint exists
    cdef int size = <int>gram.shape[0]
    cdef Py_ssize_t i, j
    cdef double square = 0
    array = np.zeros((2, size, size))
    cdef double[:, :, ::1] factors = array
    with nogil:
        for i in range(size):
            memcpy(&factors[0, i, i], &gram[i, i], (size - i) * sizeof(double))
        exists = factorise_cholesky(&factors[0, 0, 0], size)
        if exists:
            memcpy(&factors[1, 0, 0], &factors[0, 0, 0], size * sizeof(double) * size)
            invert_factor(&factors[1, 0, 0], size, size)
        for i in range(size):
            for j in range(i, size):
                square += gram[i, i] * factors[1, i, j] * factors[1, i, j]
    return array[0], array[1], sqrt(square) if exists and not isnan(square) else INFINITY
