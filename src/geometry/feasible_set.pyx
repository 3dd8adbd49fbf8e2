"""The interface of a feasible set, and its simplest case: a box, or the whole space."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite

from dcx._core.geometry.direction cimport SIGNS, coordinate
from dcx._core.geometry.starts cimport start_between
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.vectors cimport clip

# A box has no other scale than its bounds, so only one at which a double has no fraction left is taken for infinity.
cdef double FAR = 1e15


cdef class FeasibleSet(Workspace):
    def __init__(self, Context context not None, Py_ssize_t n, low=None, high=None):
        self.context = context
        self.n = n
        self.is_box = True
        if low is not None:
            self.bounds = (low, high)
            self.low = doubles_of(low, n)
            self.high = doubles_of(high, n)
            self.listed = self.indices(2 * n)

    @property
    def is_whole_space(self):
        return self.is_box and self.low == NULL

    cdef void reset(self) noexcept nogil:
        pass

    cdef bint contains(self, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if not isfinite(x[i]) or (self.low != NULL and not self.low[i] <= x[i] <= self.high[i]):
                return False
        return True

    cdef void project(self, double* x) noexcept nogil:
        clip(self.n, self.low, self.high, x)

    cdef void start(self, double* x, bint scatter) noexcept nogil:
        cdef Py_ssize_t i
        cdef double low = -INFINITY, high = INFINITY
        for i in range(self.n):
            if self.low != NULL:
                low, high = self.low[i], self.high[i]
            x[i] = start_between(low, high, FAR, &self.context.random if scatter else NULL)

    cdef void locate(self, const double* x) noexcept nogil:
        pass

    cdef double max_step(self, const double* x, const Direction* v) noexcept nogil:
        cdef double step = INFINITY
        cdef Py_ssize_t entry, i
        if self.low == NULL:
            return step
        for entry in range(v.size):
            i = coordinate(v, entry)
            if v.values[entry] > 0:
                step = min(step, (self.high[i] - x[i]) / v.values[entry])
            elif v.values[entry] < 0:
                step = min(step, (self.low[i] - x[i]) / v.values[entry])
        return step * (1 + 4 * DBL_EPSILON)

    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil:
        # Direction 2i is +e_i and 2i + 1 is -e_i.
        cdef Py_ssize_t i, side, count = 0
        cdef double slack
        self.gap = 0
        if self.low == NULL:
            return 2 * self.n
        for i in range(self.n):
            for side in range(2):
                slack = x[i] - self.low[i] if side else self.high[i] - x[i]
                if slack > eps:
                    self.listed[count] = 2 * i + side
                    count += 1
                else:
                    self.gap = max(self.gap, slack)
        return count

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        if self.low != NULL:
            i = self.listed[i]
        self.axis = i >> 1
        v.size = 1
        v.index = &self.axis
        v.values = &SIGNS[i & 1]

    cdef bint sample(self, Direction* v) noexcept nogil:
        return False

    cdef bint steepest(self, const double* x, double eps, const double* gradient, Direction* v) noexcept nogil:
        return False

    cdef bint tangent(self, const double* x, double eps, double* v) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(0 if self.low == NULL else self.n):
            if (x[i] - self.low[i] if v[i] < 0 else self.high[i] - x[i]) <= eps:
                v[i] = 0
        return self.is_box

    cdef bint best_vertex(self, const double* gradient, const double* x, double* vertex) noexcept nogil:
        return False

    cdef Py_ssize_t list_edges(self, const double* x, double eps) noexcept nogil:
        return 0
