"""The simplex {x >= 0, sum x = total}, in closed form and linear memory."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, log

from dcx._core.geometry.direction cimport SIGNS, Direction, coordinate
from dcx._core.geometry.feasible_set cimport FeasibleSet
from dcx._core.runtime.context cimport NUMERICAL_ERROR, Context
from dcx._core.runtime.random cimport uniform

cdef double ROUNDING = 4 * DBL_EPSILON
cdef double ALLOWED = 64 * ROUNDING  # of the total, in a point that counts as inside: twice what sets `strayed`


cdef inline double accurate_sum(Py_ssize_t n, const double* values) noexcept nogil:
    # Compensated, so that the error does not grow with n. Most entries of a point near a vertex are zero.
    cdef double total = 0, lost = 0, term, larger
    cdef Py_ssize_t i
    for i in range(n):
        if values[i] != 0:
            term = values[i] - lost
            larger = total + term
            lost = (larger - total) - term
            total = larger
    return total


cdef inline Py_ssize_t largest_entry(Py_ssize_t n, const double* x) noexcept nogil:
    cdef Py_ssize_t i, best = 0
    cdef double largest = x[0]
    for i in range(1, n):
        if x[i] > largest:
            best, largest = i, x[i]
    return best


cdef class SimplexSet(FeasibleSet):
    # Directions trade with the largest coordinate p: e_i - e_p for every i, and e_p - e_i where x_i is not at zero.
    # They span like the paper's chain e_i - e_{i+1}, but allow the longest steps, and each can empty its coordinate.
    cdef readonly double total
    cdef Py_ssize_t unchecked  # moves since the sum was last checked
    cdef Py_ssize_t[2] pair  # i, then p

    def __init__(self, Context context not None, Py_ssize_t n, double total):
        cdef double* high = self.doubles(n)
        cdef Py_ssize_t i
        for i in range(n):
            high[i] = total
        self.context = context
        self.n = n
        self.total = total
        self.low = self.doubles(n)
        self.high = high
        self.listed = self.indices(2 * n)

    cdef void reset(self) noexcept nogil:
        self.unchecked = 0

    cdef bint contains(self, const double* x) noexcept nogil:
        return FeasibleSet.contains(self, x) and fabs(accurate_sum(self.n, x) - self.total) <= ALLOWED * self.total

    cdef void project(self, double* x) noexcept nogil:
        cdef Py_ssize_t i, count, previous = 0, n = self.n, top = largest_entry(n, x)
        cdef double least = 0, kept, peak = x[top], level = -self.total
        for i in range(n):
            least = min(least, x[i])
            if not isfinite(x[i]):
                self.context.status = NUMERICAL_ERROR
                return
        if least == 0 and peak <= self.total and fabs(accurate_sum(n, x) - self.total) <= ROUNDING * self.total:
            return
        # The answer is max(x - level, 0). Michelot's iteration raises the level until no entry drops out.
        # Measuring from the peak keeps the digits of a point that is far away.
        for i in range(n):
            x[i] -= peak
        while True:
            kept, count = 0, 0
            for i in range(n):
                if x[i] > level:
                    kept += x[i]
                    count += 1
            if count == previous:
                break
            previous = count
            level = max(level, (kept - self.total) / count)
        for i in range(n):
            x[i] = max(x[i] - level, 0.0)
        # Rescaling removes the level's rounding error, which every entry shares.
        kept = self.total / accurate_sum(n, x)
        for i in range(n):
            x[i] = min(x[i] * kept, self.total)

    cdef void start(self, double* x, bint scatter) noexcept nogil:
        # Normalised exponential variates are uniform on the simplex.
        cdef Py_ssize_t i
        for i in range(self.n):
            x[i] = DBL_EPSILON - log(1 - uniform(&self.context.random)) if scatter else 1
        cdef double scale = self.total / accurate_sum(self.n, x)
        for i in range(self.n):
            x[i] *= scale

    cdef void locate(self, const double* x) noexcept nogil:
        # A move changes two entries, so summing all of them is spread over many moves.
        self.unchecked += 1
        if 16 * self.unchecked >= self.n:
            self.unchecked = 0
            self.strayed = fabs(accurate_sum(self.n, x) - self.total) > 32 * ROUNDING * self.total

    cdef double max_step(self, const double* x, const Direction* v) noexcept nogil:
        cdef double step = INFINITY, size = 0, leak
        cdef Py_ssize_t entry
        if v.index == self.pair and fabs(v.values[0]) == 1:
            # One of our own directions lands on zero without any rounding.
            return x[v.index[v.values[0] > 0]]
        for entry in range(v.size):
            size += fabs(v.values[entry])
            if v.values[entry] < 0:
                step = min(step, x[coordinate(v, entry)] / -v.values[entry])
        # A short difference of two feasible points is mostly rounding error, which a long step would magnify.
        leak = fabs(accurate_sum(v.size, v.values))
        if leak > ROUNDING * size:
            step = min(step, 16 * ROUNDING * self.total / leak)
        return step * (1 + ROUNDING)

    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil:
        # Member 2i is e_i - e_p, and 2i + 1 is its opposite.
        cdef Py_ssize_t i, count = 0, top = largest_entry(self.n, x)
        self.pair[1] = top
        if x[top] <= eps:
            self.gap = x[top]
            return 0
        self.gap = 0
        for i in range(self.n):
            if i == top:
                continue
            self.listed[count] = 2 * i
            count += 1
            if x[i] > eps:
                self.listed[count] = 2 * i + 1
                count += 1
            else:
                self.gap = max(self.gap, x[i])
        return count

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        self.pair[0] = self.listed[i] >> 1
        v.size = 2
        v.index = self.pair
        v.values = &SIGNS[self.listed[i] & 1]

    cdef bint tangent(self, const double* x, double eps, double* v) noexcept nogil:
        # As in project(), but only the entries at zero are clipped.
        cdef Py_ssize_t i, count, previous = 0
        cdef double kept, level = -INFINITY
        while True:
            kept, count = 0, 0
            for i in range(self.n):
                if x[i] > eps or v[i] > level:
                    kept += v[i]
                    count += 1
            if count == previous or count == 0:
                break
            level, previous = max(level, kept / count), count
        for i in range(self.n):
            v[i] = v[i] - level if x[i] > eps else max(v[i] - level, 0.0)
        # The level's rounding error may be most of what is left. The entries that are not at zero give it back.
        kept, count = accurate_sum(self.n, v), 0
        for i in range(self.n):
            count += x[i] > eps
        for i in range(self.n):
            if x[i] > eps:
                v[i] -= kept / count
        return True
