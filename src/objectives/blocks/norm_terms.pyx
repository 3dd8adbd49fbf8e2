"""The l1 norm, the Euclidean norm, and the sum of the k largest magnitudes."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport coordinate
from dcx._core.objectives.blocks.ranking cimport Entry, select_entries, sort_entries
from dcx._core.objectives.blocks.scalars cimport abs_change, abs_slope, sign_of
from dcx._core.objectives.blocks.profile cimport Parabola, Profile, add_abs, add_breakpoint
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport copy


cdef class L1Term(Term):
    def __init__(self, *placement):
        Term.__init__(self, *placement)
        self.max_breakpoints = self.n_options = self.m
        self.options_combine = True

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.m):
            total += fabs(y[i])
            if dual != NULL:
                dual[i] = sign_of(y[i])
        return total

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, NULL)
        self.size = self.f + spread

    cdef double change(self, double t) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            total += abs_change(self.y[coordinate(&self.w, entry)], t * self.w.values[entry])
        return total

    cdef double slope(self, double reach) noexcept nogil:
        cdef double total = 0, w
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            w = self.w.values[entry]
            total += abs_slope(self.y[coordinate(&self.w, entry)] + reach * w, w)
        return total

    cdef bint add_profile(self, Profile* profile) noexcept nogil:
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            add_abs(profile, self.weight, self.y[coordinate(&self.w, entry)], self.w.values[entry])
        return True

    cdef double gap(self, Py_ssize_t option) noexcept nogil:
        return 2 * fabs(self.y[option])

    cdef void add_swap(self, Py_ssize_t option, double factor, double* out) noexcept nogil:
        self.add_row(option, -2 * factor * sign_of(self.y[option]), out)


cdef class L2Term(Term):
    # Along the line, the squared norm is rest + the sum over the support of w.
    cdef double rest
    cdef double product  # <y, w>
    cdef double w_squares

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef double norm = sqrt(self.kernels.dot(self.m, y, y))
        if dual != NULL:
            self.kernels.scale(self.m, 1 / norm if norm > 0 else 0, y, dual)
        return norm

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, NULL)
        self.size = self.f + spread

    cdef void aimed(self) noexcept nogil:
        cdef double moving = 0, y, w
        cdef Py_ssize_t entry
        self.product = self.w_squares = 0
        for entry in range(self.w.size):
            y, w = self.y[coordinate(&self.w, entry)], self.w.values[entry]
            moving += y * y
            self.product += y * w
            self.w_squares += w * w
        self.rest = self.f * self.f - moving
        if self.w.size == self.m:
            self.rest = 0
        elif self.rest < 0.1 * moving:
            # The difference has lost digits. Few lines can hold so much of the norm.
            copy(self.m, self.y, self.spare)
            for entry in range(self.w.size):
                self.spare[self.w.index[entry]] = 0
            self.rest = self.kernels.dot(self.m, self.spare, self.spare)

    cdef double norm_at(self, double t) noexcept nogil:
        cdef double squares = self.rest, moved
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            moved = self.y[coordinate(&self.w, entry)] + t * self.w.values[entry]
            squares += moved * moved
        return sqrt(squares)

    cdef double change(self, double t) noexcept nogil:
        cdef double both = self.norm_at(t) + self.f
        return t * (2 * self.product + t * self.w_squares) / both if both > 0 else 0

    cdef void advanced(self, double t) noexcept nogil:
        self.f = self.norm_at(0)

    cdef double slope(self, double reach) noexcept nogil:
        cdef double speed = sqrt(self.w_squares)
        return speed if self.f <= reach * speed else self.product / self.f


cdef class LargestKTerm(Term):
    # When s entries move, only those and the ones ranked within s of k can enter or leave the k largest. These are
    # the rivals, and `places` of them belong to the k largest at any step.
    cdef Py_ssize_t k
    cdef Entry* entries
    cdef bint is_ranked
    cdef Py_ssize_t* order
    cdef Py_ssize_t* rank
    cdef Py_ssize_t n_rivals
    cdef Py_ssize_t places
    cdef Py_ssize_t* rivals
    cdef double* speeds  # of the rivals
    cdef char* moving  # zero between calls

    def __init__(self, Py_ssize_t k, *placement):
        Term.__init__(self, *placement)
        if not 1 <= k <= self.m:
            raise ValueError(f"k of LargestK({k}) exceeds the {self.m} entries that it acts on")
        self.k = k
        self.max_breakpoints = 4 * self.m + 16
        self.entries = <Entry*> self.allocate(self.m, sizeof(Entry))
        self.order = self.indices(self.m)
        self.rank = self.indices(self.m)
        self.rivals = self.indices(self.m)
        self.speeds = self.doubles(self.m)
        self.moving = <char*> self.allocate(self.m, 1)

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i, count = 0
        for i in range(self.m):
            if y[i] != 0:
                self.entries[count] = Entry(fabs(y[i]), 0, i)
                count += 1
        select_entries(self.entries, count, self.k)
        if dual != NULL:
            # Zeros get no share, so that the first step of l1 - largest-k from 0 favours no coordinate.
            memset(dual, 0, self.m * sizeof(double))
        for i in range(min(count, self.k)):
            total += self.entries[i].key
            if dual != NULL:
                dual[self.entries[i].index] = sign_of(y[self.entries[i].index])
        return total

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, self.dual)
        self.has_dual, self.is_ranked = True, False
        self.size = self.f + spread * sqrt(<double> self.k / self.m)

    cdef void advanced(self, double t) noexcept nogil:
        # When few entries have moved, an insertion sort mends the order in a pass or two.
        cdef Py_ssize_t i, place, index
        self.is_ranked &= self.w.size <= 8
        for i in range(1, self.m if self.is_ranked else 0):
            place, index = i, self.order[i]
            while place > 0 and fabs(self.y[self.order[place - 1]]) < fabs(self.y[index]):
                self.order[place] = self.order[place - 1]
                self.rank[self.order[place]] = place
                place -= 1
            if place != i:
                self.order[place], self.rank[index] = index, place

    cdef void rank_entries(self) noexcept nogil:
        cdef Py_ssize_t i, count = 0, last = self.m
        for i in range(self.m):
            if fabs(self.y[i]) > 0:
                self.entries[count] = Entry(fabs(self.y[i]), 0, i)
                count += 1
            else:
                last -= 1
                self.entries[last].index = i
        sort_entries(self.entries, count)
        for i in range(self.m):
            self.order[i] = self.entries[i].index
            self.rank[self.order[i]] = i
        self.is_ranked = True

    cdef void aimed(self) noexcept nogil:
        cdef Py_ssize_t entry, i, place, n_moving = 0
        if not self.is_ranked:
            self.rank_entries()
        for entry in range(self.w.size):
            if self.w.values[entry] != 0:
                i = coordinate(&self.w, entry)
                self.rivals[n_moving], self.speeds[n_moving], self.moving[i] = i, self.w.values[entry], True
                n_moving += 1
        self.n_rivals = n_moving
        for place in range(max(self.k - n_moving, 0), min(self.k + n_moving, self.m)):
            if not self.moving[self.order[place]]:
                self.rivals[self.n_rivals], self.speeds[self.n_rivals] = self.order[place], 0
                self.n_rivals += 1
        self.places = 0
        for entry in range(self.n_rivals):
            self.moving[self.rivals[entry]] = False
            self.places += self.rank[self.rivals[entry]] < self.k

    cdef Parabola tangent(self, double t) noexcept nogil:
        # The line that the change follows just after t, which may be INFINITY.
        cdef Parabola line = Parabola(0, 0, 0)
        cdef Py_ssize_t entry, rival
        cdef double y, w, ahead
        for entry in range(self.n_rivals):
            y, w = self.y[self.rivals[entry]], self.speeds[entry]
            if t == INFINITY:
                self.entries[entry] = Entry(fabs(w), abs_slope(w, y), entry)
            else:
                self.entries[entry] = Entry(fabs(y + t * w), abs_slope(y + t * w, w), entry)
        select_entries(self.entries, self.n_rivals, self.places)
        for entry in range(self.n_rivals):
            rival = self.entries[entry].index
            y, w = self.y[self.rivals[rival]], self.speeds[rival]
            ahead = y if w == 0 else y + t * w
            ahead = 0 if entry >= self.places else sign_of(w if ahead == 0 else ahead)
            # A rival that keeps its place and its sign adds exactly nothing to the value.
            line.value += ahead * y - (fabs(y) if self.rank[self.rivals[rival]] < self.k else 0)
            line.slope += ahead * w
        return line

    cdef double change(self, double t) noexcept nogil:
        cdef Parabola line = self.tangent(t)
        return line.value + t * line.slope

    cdef double slope(self, double reach) noexcept nogil:
        return self.tangent(reach).slope

    cdef bint add_profile(self, Profile* profile) noexcept nogil:
        # Two tangents cross at a breakpoint unless the tangent there lies between them in slope; then try that one.
        cdef Parabola left = self.tangent(0), last = self.tangent(profile.limit), right = last, middle
        cdef double t
        add_breakpoint(profile, 0, self.weight * left.slope, 0)
        while left.slope < right.slope:
            if profile.count > profile.capacity or (self.n_rivals > 100 and stopped(self.context)):
                return False
            t = max((left.value - right.value) / (right.slope - left.slope), 0)
            middle = self.tangent(t)
            if left.slope < middle.slope < right.slope:
                right = middle
            else:
                add_breakpoint(profile, t, self.weight * (right.slope - left.slope), 0)
                left, right = right, last
        return True
