"""The search for a direction of negative curvature, from a few products with a symmetric matrix H.

Some entries of the direction may be one-sided: not negative, as for a variable on a bound whose multiplier is zero.
With no more variables than products, all of H is read, and the search is exact. With more, Lanczos steps find a
negative eigenvalue unless it is small beside the largest, and projected power steps turn its vector into the cone.

Callers confirm a direction by the function's values, so H need only be approximate.
"""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memchr, memset

import numpy as np

from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.random cimport Random, seed_stream, uniform
from dcx._core.runtime.vectors cimport add_scaled, copy, dot, largest_magnitude

# A curvature is negative only beyond these shares of the variable's own, and of the largest.
cdef double OWN_NOISE = 1e-7, SHARED_NOISE = 1e-13
cdef double SHARPENING = 8  # the direction's curvature is within this factor of the least
cdef Py_ssize_t MOST_PIVOTS = 1 << 14  # enough for every subset of 14 one-sided variables
cdef Py_ssize_t SMALL_SUBSET = 4  # with more variables, the subsets up to this size are searched apart
cdef Py_ssize_t WIDEST = 64  # variables, for which the Lanczos vectors are turned into a matrix to be searched
# Conjugate gradients never shrink the part of their start that has negative curvature. So a residual of this many
# times a typical entry rules such a part out, but for a chance of about that size.
cdef double RULED_OUT = 1e-5
cdef double WHOLE = 1e-4  # of the largest curvature: Lanczos vectors that leave out no more are all of H
cdef Py_ssize_t STEPS_BEYOND = 2  # after the first negative pivot, whose curvature may be barely negative


cdef inline double entry(NegativeCurvature self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return self.matrix[max(i, j) * self.width + min(i, j)]


cdef inline bint divide(Py_ssize_t n, double* v, double length) noexcept nogil:
    cdef Py_ssize_t i
    if not (length > 0 and isfinite(length)):
        return False
    for i in range(n):
        v[i] /= length
    return True


cdef inline bint can_help(NegativeCurvature self, Py_ssize_t j) noexcept nogil:
    # Whether raising the one-sided variable j could lower the curvature of any direction.
    cdef Py_ssize_t i
    for i in range(self.size):
        if entry(self, i, j) < 0 or (entry(self, i, j) > 0 and not self.one_sided[i]):
            return True
    return False


cdef class NegativeCurvature(Workspace):
    def __init__(self, Py_ssize_t capacity, Py_ssize_t most_products):
        self.most_products = self.most_steps = most_products
        self.one_sided = <char*> self.allocate(capacity, 1)
        self.direction, self.image = self.doubles(capacity), self.doubles(capacity)

    cdef bint make_room(self) noexcept with gil:
        # Most ends have few level directions or none, so memory is taken only as they need it.
        cdef Py_ssize_t room = max(self.size, 2 * self.room), width = min(room, max(self.most_products, WIDEST))
        try:
            if room > self.most_products:
                self.basis = self.doubles(self.most_products * room)
            self.matrix, self.factor = self.doubles(width * width), self.doubles(width * width)
            self.weights, self.found = self.doubles(width), self.doubles(width)
            self.chosen, self.order = self.indices(width), self.indices(width)
        except MemoryError:
            return False
        self.room, self.width = room, width
        return True

    cdef bint multiply(self, const double* v, double* image) noexcept nogil:
        return False

    cdef bint column(self, Py_ssize_t j, double* image) noexcept nogil:
        memset(self.direction, 0, self.size * sizeof(double))
        self.direction[j] = 1
        return self.multiply(self.direction, image)

    cdef bint find(self) noexcept nogil:
        self.stiffest = self.shift = 0
        if self.size == 0 or (self.size > self.room and not self.make_room()):
            return False
        cdef bint is_found = self.find_among_columns() if self.size <= self.most_products else self.find_by_lanczos()
        return is_found and divide(self.size, self.direction, largest_magnitude(self.size, self.direction))

    cdef bint find_among_columns(self) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.size):
            if not self.column(j, self.image):
                return False
            for i in range(j, self.size):
                self.matrix[i * self.width + j] = self.image[i]
                self.stiffest = max(self.stiffest, fabs(self.image[i]))
        return self.search_cone()

    cdef bint search_cone(self) noexcept nogil:
        # Where the matrix is in the caller's variables.
        cdef Py_ssize_t j
        self.count = 0
        for j in range(self.size):
            if not self.one_sided[j]:
                self.order[self.count] = j
                self.count += 1
        self.n_free = self.count
        for j in range(self.size if self.n_free < self.size else 0):
            if self.one_sided[j] and can_help(self, j):
                self.order[self.count] = j
                self.count += 1
        if not self.search_matrix():
            return False
        copy(self.size, self.found, self.direction)
        return True

    cdef bint find_by_lanczos(self) noexcept nogil:
        cdef Py_ssize_t n = self.size, steps = self.most_steps, i, j = 0
        cdef double residual = sqrt(n), length, pivot = 1
        cdef bint is_cone = memchr(self.one_sided, True, n) != NULL
        cdef double* row
        cdef Random random
        seed_stream(&random, 0, 0)
        for i in range(n):
            self.image[i] = uniform(&random) - 0.5
        length = sqrt(dot(n, self.image, self.image))
        while j < steps and divide(n, self.image, length):
            copy(n, self.image, self.basis + j * n)
            if not self.multiply(self.basis + j * n, self.image):
                return False
            row = self.matrix + j * self.width
            for i in range(j, -1, -1):
                row[i] = dot(n, self.basis + i * n, self.image)
                add_scaled(n, -row[i], self.basis + i * n, self.image)
                self.stiffest = max(self.stiffest, fabs(row[i]))
            length, self.order[j] = sqrt(dot(n, self.image, self.image)), j
            if pivot > 0:
                pivot = self.add_pivot(j, j)
                residual *= length / pivot
                if pivot > 0 and residual < RULED_OUT:
                    return False
                if not (pivot > 0 or is_cone):
                    steps = min(steps, j + 1 + STEPS_BEYOND)
            j += 1
            if length <= OWN_NOISE * self.stiffest:  # H maps these vectors among themselves
                break
        self.count = self.n_free = j
        if pivot > 0 or not self.search_matrix():
            return False
        memset(self.direction, 0, n * sizeof(double))
        for i in range(j):
            add_scaled(n, self.found[i], self.basis + i * n, self.direction)
        if not is_cone:
            return True
        if n <= WIDEST and length <= WHOLE * self.stiffest:
            self.expand(j)
            return self.search_cone()
        return self.turn_into_cone()

    cdef void expand(self, Py_ssize_t steps) noexcept nogil:
        # The Lanczos vectors span the range of H, as where a degenerate cone has more members than dimensions. Write
        # H itself in the place of its form in them.
        cdef Py_ssize_t n = self.size, i, k
        memset(self.factor, 0, steps * n * sizeof(double))
        for k in range(steps):
            for i in range(steps):
                add_scaled(n, entry(self, k, i), self.basis + i * n, self.factor + k * n)
        memset(self.matrix, 0, n * self.width * sizeof(double))
        for k in range(steps):
            for i in range(n):
                add_scaled(i + 1, self.basis[k * n + i], self.factor + k * n, self.matrix + i * self.width)

    cdef bint turn_into_cone(self) noexcept nogil:
        # From the side of the direction that loses less, lower the Rayleigh quotient by projected power steps.
        cdef Py_ssize_t n = self.size, i, _
        cdef double* v = self.direction
        cdef double above = 0, below = 0, curvature
        for i in range(n):
            if self.one_sided[i]:
                above, below = above + max(v[i], 0.0) ** 2, below + min(v[i], 0.0) ** 2
        for i in range(n if below > above else 0):
            v[i] = -v[i]
        if min(above, below) == 0:
            return True
        for _ in range(self.most_products):
            for i in range(n):
                if self.one_sided[i]:
                    v[i] = max(v[i], 0.0)
            if not (divide(n, v, sqrt(dot(n, v, v))) and self.multiply(v, self.image)):
                return False
            curvature = dot(n, v, self.image)
            if curvature < -OWN_NOISE * self.stiffest:
                return True
            add_scaled(n, -1 / (2 * self.stiffest + curvature), self.image, v)
        return False

    cdef bint search_matrix(self) noexcept nogil:
        # A direction that is still found under a larger shift of the diagonal has a curvature below minus that shift.
        self.shift = 0
        if not (self.stiffest > 0 and self.search_subsets()):
            return False
        self.shift = self.stiffest
        while self.shift > SHARED_NOISE * self.stiffest and not self.search_subsets():
            self.shift /= SHARPENING
        return True

    cdef bint search_subsets(self) noexcept nogil:
        cdef Py_ssize_t largest
        self.deepest, self.pivots_left = self.count, MOST_PIVOTS
        if self.extend(0, 0) == FOUND:
            return True
        for largest in range(1, 1 + SMALL_SUBSET if self.pivots_left < 0 else 0):
            self.deepest, self.pivots_left = self.n_free + largest, MOST_PIVOTS
            if self.extend(0, 0) == FOUND:
                return True
        return False

    cdef Subsets extend(self, Py_ssize_t depth, Py_ssize_t first) noexcept nogil:
        # The matrix is definite on the `depth` chosen variables. Add the subsets of order[first:] to them. It is
        # semidefinite on every part of a least support of negative curvature, so the last pivot shows that support.
        cdef Py_ssize_t place
        cdef Subsets below
        if first == self.count:
            return DEFINITE
        if depth == self.deepest:
            return NOT_FOUND
        for place in range(first, first + 1 if first < self.n_free else self.count):
            self.pivots_left -= 1
            if self.pivots_left < 0:
                break
            if self.add_pivot(depth, self.order[place]) > 0:
                below = self.extend(depth + 1, place + 1)
                if below != NOT_FOUND:
                    return below if below == FOUND or place == first else NOT_FOUND
            elif self.take_last_pivot(depth):
                return FOUND
        return NOT_FOUND

    cdef double add_pivot(self, Py_ssize_t depth, Py_ssize_t j) noexcept nogil:
        # Choose variable j after `depth` others, and extend the factor by its row.
        cdef double* row = self.factor + depth * self.width
        cdef double pivot = entry(self, j, j)
        cdef Py_ssize_t i
        pivot += OWN_NOISE * fabs(pivot) + SHARED_NOISE * self.stiffest + self.shift
        for i in range(depth):
            self.weights[i] = entry(self, j, self.chosen[i]) - dot(i, self.factor + i * self.width, self.weights)
            row[i] = self.weights[i] / self.factor[i * self.width + i]
            pivot -= row[i] * self.weights[i]
        self.chosen[depth], row[depth] = j, pivot
        return pivot

    cdef bint take_last_pivot(self, Py_ssize_t depth) noexcept nogil:
        # The direction whose curvature is the last pivot, if its one-sided entries allow it.
        cdef Py_ssize_t i
        memset(self.weights, 0, depth * sizeof(double))
        self.weights[depth] = 1
        for i in range(depth, -1, -1):
            if i >= self.n_free and not self.weights[i] >= 0:
                return False
            add_scaled(i, -self.weights[i], self.factor + i * self.width, self.weights)
        memset(self.found, 0, self.width * sizeof(double))
        for i in range(depth + 1):
            self.found[self.chosen[i]] = self.weights[i]
        return True


cdef class CalledProducts(NegativeCurvature):
    cdef object product, error

    cdef bint multiply(self, const double* v, double* image) noexcept nogil:
        with gil:
            try:
                answer = np.array(self.product(filled(np.empty(self.size), v, self.size)), np.float64)
                copy(self.size, doubles_of(answer, self.size), image)
                return np.isfinite(answer).all()
            except BaseException as error:
                self.error = error
                return False


def negative_curvature(product, one_sided, Py_ssize_t most_products=10):
    """A flat v with ``v @ product(v) < 0`` and ``v[one_sided] >= 0``, or None if none is found.

    `product` is called at most `most_products` times, and as often again if an eigenvector lies outside the cone.
    """
    cdef Py_ssize_t i, size = len(one_sided)
    cdef CalledProducts search = CalledProducts(size, most_products)
    search.product, search.size = product, size
    for i in range(size):
        search.one_sided[i] = bool(one_sided[i])
    cdef bint is_found = search.find()
    if search.error is not None:
        raise search.error
    return filled(np.empty(size), search.direction, size) if is_found else None
