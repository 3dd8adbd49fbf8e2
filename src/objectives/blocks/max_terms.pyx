"""Maxima: of the entries of y, of their magnitudes, and of smooth functions."""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport coordinate
from dcx._core.objectives.blocks.expression cimport Expression
from dcx._core.objectives.blocks.matrix cimport scatter
from dcx._core.objectives.blocks.scalars cimport sign_of
from dcx._core.objectives.blocks.profile cimport Parabola, Profile, add_envelope
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.objectives.objective cimport Objective
from dcx._core.runtime.vectors cimport copy


cdef class LargestTerm(Term):
    """The largest entry of y or, if `two_sided`, of y and -y."""

    cdef bint two_sided
    cdef Py_ssize_t top
    cdef bint top_rests  # w is sparse and leaves out the top entry, so no other resting entry matters
    cdef double* spread_w
    cdef Parabola* lines

    def __init__(self, bint two_sided, *placement):
        Term.__init__(self, *placement)
        self.two_sided = two_sided
        self.max_breakpoints = self.n_options = 2 * self.m if two_sided else self.m
        self.spread_w = self.doubles(self.m)
        self.lines = <Parabola*> self.allocate(self.n_options + 1, sizeof(Parabola))

    cdef Py_ssize_t find_top(self, const double* y) noexcept nogil:
        cdef Py_ssize_t i, top = 0
        cdef double best = -INFINITY, height
        for i in range(self.m):
            height = fabs(y[i]) if self.two_sided else y[i]
            if not height <= best:
                top, best = i, height
                if height != height:
                    break
        return top

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef Py_ssize_t i, top = self.find_top(y)
        for i in range(self.m if dual != NULL else 0):
            dual[i] = 0 if i != top else sign_of(y[i]) if self.two_sided else 1
        return fabs(y[top]) if self.two_sided else y[top]

    cdef double side(self) noexcept nogil:
        return sign_of(self.y[self.top]) if self.two_sided else 1

    cdef void evaluate(self, double spread) noexcept nogil:
        self.top = self.find_top(self.y)
        self.f = self.side() * self.y[self.top]
        # Only the top row's rounding matters: a huge offset elsewhere must not count.
        self.size = fabs(self.f) + sqrt(max(spread * spread - self.offset_squares, 0) / self.m)
        if self.offset != NULL:
            self.size += fabs(self.offset[self.top])

    cdef void add_gradient(self, double factor, double* out) noexcept nogil:
        self.add_row(self.top, factor * self.side(), out)

    cdef void aimed(self) noexcept nogil:
        cdef Py_ssize_t entry
        self.top_rests = self.w.index != NULL
        if self.top_rests:
            for entry in range(self.w.size):
                self.top_rests &= self.w.index[entry] != self.top
            if not self.top_rests:
                memset(self.spread_w, 0, self.m * sizeof(double))
                scatter(self.kernels, 1, self.w, self.spread_w)
                self.w.size, self.w.index, self.w.values = self.m, NULL, self.spread_w

    cdef void advanced(self, double t) noexcept nogil:
        cdef Py_ssize_t entry, i
        if not self.top_rests:
            self.top = self.find_top(self.y)
        else:
            for entry in range(self.w.size):
                i = self.w.index[entry]
                if (fabs(self.y[i]) if self.two_sided else self.y[i]) > self.side() * self.y[self.top]:
                    self.top = i
        self.f = self.side() * self.y[self.top]

    cdef Py_ssize_t list_lines(self) noexcept nogil:
        # The pieces that may lead somewhere along the line, less the current value.
        cdef Py_ssize_t entry, count = self.top_rests
        cdef double y
        self.lines[0] = Parabola(0, 0, 0)
        for entry in range(self.w.size):
            y = self.y[coordinate(&self.w, entry)]
            self.lines[count] = Parabola(y - self.f, self.w.values[entry], 0)
            count += 1
            if self.two_sided:
                self.lines[count] = Parabola(-y - self.f, -self.w.values[entry], 0)
                count += 1
        return count

    cdef double change(self, double t) noexcept nogil:
        cdef double best = -INFINITY
        cdef Py_ssize_t i
        if not (self.top_rests or self.two_sided):
            return self.kernels.peak(self.m, self.y, self.f, t, self.w.values)
        for i in range(self.list_lines()):
            best = max(best, self.lines[i].value + t * self.lines[i].slope)
        return best

    cdef double slope(self, double reach) noexcept nogil:
        cdef double leader = 0 if self.top_rests else self.side() * self.w.values[self.top], best = leader, y, w
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            y, w = self.y[coordinate(&self.w, entry)], self.w.values[entry]
            if self.f - y <= reach * (w - leader):
                best = max(best, w)
            if self.two_sided and self.f + y <= reach * (-w - leader):
                best = max(best, -w)
        return best

    cdef bint add_profile(self, Profile* profile) noexcept nogil:
        add_envelope(profile, self.weight, self.lines, self.list_lines(), self.context)
        return True

    cdef double gap(self, Py_ssize_t option) noexcept nogil:
        cdef double side = 1 if option < self.m else -1
        option %= self.m
        return INFINITY if option == self.top and side == self.side() else self.f - side * self.y[option]

    cdef void add_swap(self, Py_ssize_t option, double factor, double* out) noexcept nogil:
        self.add_gradient(-factor, out)
        self.add_row(option % self.m, factor if option < self.m else -factor, out)


cdef class MaxTerm(Term):
    """The largest of some smooth expressions in y, each of which follows y with a point of its own."""

    cdef list expressions
    cdef void** pieces
    cdef Py_ssize_t count
    cdef Py_ssize_t top
    cdef Parabola* parabolas

    def __init__(self, list expressions not None, *placement):
        Term.__init__(self, *placement)
        self.expressions = expressions
        self.count = self.n_options = len(expressions)
        self.pieces = <void**> self.allocate(self.count, sizeof(void*))
        self.parabolas = <Parabola*> self.allocate(self.count, sizeof(Parabola))
        self.max_breakpoints = 4 * self.count
        cdef Expression piece
        cdef Py_ssize_t i
        for i, piece in enumerate(expressions):
            self.pieces[i] = <void*> piece
            if piece.n_terms > piece.n_quadratic:
                self.max_breakpoints = 0

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            (<Expression> self.pieces[i]).reset()

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef double value, best = -INFINITY
        cdef Py_ssize_t i, top = 0
        for i in range(self.count):
            value = (<Expression> self.pieces[i]).value(y)
            top, best = i if value > best else top, higher(best, value)
        if dual != NULL:
            (<Expression> self.pieces[top]).smooth(y, dual)
        return best

    cdef void find_top(self) noexcept nogil:
        cdef Py_ssize_t i
        self.f = -INFINITY
        for i in range(self.count):
            if (<Expression> self.pieces[i]).f > self.f:
                self.top = i
            self.f = higher(self.f, (<Expression> self.pieces[i]).f)

    cdef void evaluate(self, double spread) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            if self.matrix is None:
                (<Expression> self.pieces[i]).low = (<Objective> self.owner).low
                (<Expression> self.pieces[i]).high = (<Objective> self.owner).high
            copy(self.m, self.y, (<Expression> self.pieces[i]).x)
            (<Expression> self.pieces[i]).refresh()
        self.find_top()
        self.size = (<Expression> self.pieces[self.top]).magnitude

    cdef void differentiate(self) noexcept nogil:
        memset(self.dual, 0, self.m * sizeof(double))
        (<Expression> self.pieces[self.top]).add_smooth_gradient(1, self.dual)

    cdef void aimed(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            (<Expression> self.pieces[i]).aim(&self.w)

    cdef void advanced(self, double t) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            (<Expression> self.pieces[i]).advance(t)
        self.find_top()

    cdef double change(self, double t) noexcept nogil:
        cdef double best = -INFINITY
        cdef Py_ssize_t i
        for i in range(self.count):
            best = higher(best, (<Expression> self.pieces[i]).f - self.f + (<Expression> self.pieces[i]).difference(t))
        return best

    cdef double slope(self, double reach) noexcept nogil:
        cdef double leader = (<Expression> self.pieces[self.top]).slope(0), best = leader, slope
        cdef Py_ssize_t i
        for i in range(self.count):
            slope = (<Expression> self.pieces[i]).slope(0)
            if self.f - (<Expression> self.pieces[i]).f <= reach * (slope - leader):
                best = max(best, slope)
        return best

    cdef bint add_profile(self, Profile* profile) noexcept nogil:
        cdef Py_ssize_t i
        if self.max_breakpoints == 0:
            return False
        for i in range(self.count):
            self.parabolas[i] = Parabola(
                (<Expression> self.pieces[i]).f - self.f,
                (<Expression> self.pieces[i]).rate,
                (<Expression> self.pieces[i]).curvature,
            )
        add_envelope(profile, self.weight, self.parabolas, self.count, self.context)
        return True

    cdef double gap(self, Py_ssize_t option) noexcept nogil:
        return INFINITY if option == self.top else self.f - (<Expression> self.pieces[option]).f

    cdef void add_swap(self, Py_ssize_t option, double factor, double* out) noexcept nogil:
        cdef double* swap = out
        if self.matrix is not None:
            swap = <double*> memset(self.spare_dual, 0, self.m * sizeof(double))
        (<Expression> self.pieces[option]).add_smooth_gradient(factor, swap)
        (<Expression> self.pieces[self.top]).add_smooth_gradient(-factor, swap)
        if self.matrix is not None:
            self.matrix.add_transposed(1, swap, out, self.context.n_threads)


cdef inline double higher(double a, double b) noexcept nogil:
    # A piece that is undefined makes the maximum undefined.
    return a if a >= b else b if b > a else NAN
