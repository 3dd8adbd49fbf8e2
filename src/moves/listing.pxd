# The best k variables of a convex quadratic without bounds, by trying every choice. Inline, like the tableau.
# Choices in increasing order share their first Cholesky rows, so each costs a few operations.

from libc.math cimport sqrt
from libc.string cimport memcpy

from dcx._core.moves.tableau cimport Model, row


cdef struct Listing:
    Py_ssize_t k
    double* levels  # for each depth three rows: slopes, curvatures, and the Cholesky row of the variable chosen there
    Py_ssize_t* chosen
    Py_ssize_t* best
    Py_ssize_t best_size
    double best_value
    bint is_doubtful  # some direction was flat or concave, and the choices that hold it were passed over


cdef inline void list_supports(
    const Model* m, Listing* s, Py_ssize_t depth, Py_ssize_t first, double value
) noexcept nogil:
    # Extend the `depth` chosen variables, whose least value is given, by variables from `first` on.
    cdef Py_ssize_t n = m.n, j, i, p
    cdef double* slopes = s.levels + 3 * depth * n
    cdef double* curvatures = slopes + n
    cdef double* own = slopes + 2 * n
    cdef double* earlier
    cdef double gain, reciprocal, total
    for j in range(first, n):
        if not curvatures[j] > m.least_curvatures[j]:
            s.is_doubtful = True
            continue
        s.chosen[depth] = j
        if slopes[j] * slopes[j] > 2 * (value - s.best_value) * curvatures[j]:
            s.best_value, s.best_size = value - 0.5 * slopes[j] * slopes[j] / curvatures[j], depth + 1
            memcpy(s.best, s.chosen, s.best_size * sizeof(Py_ssize_t))
        if depth + 1 == s.k or j + s.k - depth > n:
            continue
        reciprocal = 1 / sqrt(curvatures[j])
        gain = slopes[j] * reciprocal
        for i in range(j + 1, n):
            total, earlier = row(m, j)[i], s.levels + 2 * n
            for p in range(depth):
                total -= earlier[3 * p * n + j] * earlier[3 * p * n + i]
            own[i] = total * reciprocal
            slopes[3 * n + i] = slopes[i] - gain * own[i]
            curvatures[3 * n + i] = curvatures[i] - own[i] * own[i]
        list_supports(m, s, depth + 1, j + 1, value - 0.5 * gain * gain)
