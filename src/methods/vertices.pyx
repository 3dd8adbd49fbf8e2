"""Concave costs on a sparse polyhedron: DC steps by linear programs, and long steps along the edges.

Where phi is concave, its tangent is a convex model, and the model's minimiser is a vertex. DCA stops at a vertex from
which every edge starts uphill. An edge may still end lower than it starts, and the poll looks for those.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdlib cimport qsort

from dcx._core.geometry.direction cimport Direction, coordinate, dense
from dcx._core.geometry.feasible_set cimport FeasibleSet
from dcx._core.judge.rounding cimport certain_change
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport OPAQUE_G, SEGMENT, SLOPE, SPLIT, move_to, noise, suspect_ray
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport largest_magnitude

# A concave phi falls by at least what its tangent promises. Below this share, the convex model takes over.
cdef double PROMISE_KEPT = 0.5

# Where each value calls the user's function, a poll ends after this many edges in a row that lead no lower.
cdef Py_ssize_t PATIENCE = 100

# Each poll costs a linear program. They end after one that adds less than this share to what they have all gained.
cdef double WORTHWHILE = 0.1


cdef class VertexStep(Part):
    def __init__(self, Scales scales):
        self.gradient = Gradient(scales)
        self.vertex = self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        self.has_begun, self.applies = False, True

    cdef VertexOutcome advance(self, double tolerance) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef double promise = 0, distance = 0
        cdef Direction ray
        cdef Py_ssize_t i
        if not self.has_begun:
            self.has_begun, self.applies = True, not self.gradient.is_convex_at_random()
        self.applies = self.applies and self.gradient.read()
        if not self.applies:
            return NOT_CONCAVE
        if not self.feasible.best_vertex(self.gradient.entries, x, self.vertex):
            self.applies = False
            if largest_magnitude(self.n, self.vertex) == 0:
                return NOT_CONCAVE
            ray = dense(self.n, self.vertex)
            suspect_ray(self.objective, &ray)
            return FALLING_RAY
        for i in range(self.n):
            if self.vertex[i] != x[i]:
                promise += self.gradient.entries[i] * (self.vertex[i] - x[i])
                distance = max(distance, fabs(self.vertex[i] - x[i]))
        if distance == 0:
            return NO_LOWER_VERTEX

        cdef double before = self.objective.f, blur = noise(self.objective)
        cdef double change = self.objective.value(self.vertex) - before
        self.context.nfev += 1
        if promise < -blur and not -INFINITY < change <= PROMISE_KEPT * promise + blur:
            self.applies = False
            return NOT_CONCAVE
        if -INFINITY < change < -blur:
            move_to(self.objective, self.vertex)
            return LOWER_VERTEX
        if distance <= tolerance and fabs(change) <= blur:
            # The same vertex, without what rounding has left of the steps that led to it.
            move_to(self.objective, self.vertex)
            self.objective.f, self.objective.drifted = min(self.objective.f, before), True
        return NO_LOWER_VERTEX


cdef int by_merit(const void* first, const void* second) noexcept nogil:
    cdef const Candidate* a = <const Candidate*> first
    cdef const Candidate* b = <const Candidate*> second
    return (a.merit > b.merit) - (a.merit < b.merit) or (a.edge > b.edge) - (a.edge < b.edge)


cdef class EdgePoll(Part):
    def __init__(self, Scales scales):
        self.gradient = Gradient(scales)
        self.candidates = <Candidate*> self.allocate(2 * self.n, sizeof(Candidate))
        self.moves_rows = scales.feasible.has_inequality_rows
        self.is_cheap = self.objective.features & SLOPE and not self.objective.features & OPAQUE_G

    cdef void reset(self) noexcept nogil:
        self.gained, self.is_spent = 0, False

    cdef bint search(self, double threshold) noexcept nogil:
        # A step leaves the basis behind, but its edges still keep the equalities, and most are still open.
        cdef double before = self.objective.f
        cdef Py_ssize_t i
        cdef bint moved = False
        if self.is_spent or not (self.objective.features & SPLIT and self.gradient.read()):
            return False
        self.feasible.locate(self.objective.x)
        self.failures = 0
        for i in range(self.rank(self.feasible.list_edges(self.objective.x, self.scales.radius))):
            if stopped(self.context) or (self.failures >= PATIENCE and not self.is_cheap):
                break
            moved |= self.try_edge(self.candidates[i].edge, threshold)
        self.feasible.locate(self.objective.x)
        self.gained += before - self.objective.f
        self.is_spent = before - self.objective.f <= WORTHWHILE * self.gained
        return moved

    cdef Py_ssize_t rank(self, Py_ssize_t count) noexcept nogil:
        # List the edges that may be open and lead lower, the most promising first.
        cdef Py_ssize_t edge, kept = 0
        cdef double limit, merit, step
        cdef Direction v
        for edge in range(count):
            if stopped(self.context):
                return 0
            self.feasible.direction(edge, &v)
            if self.moves_rows:
                limit = self.feasible.max_step(self.objective.x, &v)
            else:  # the bounds alone are quicker
                limit = FeasibleSet.max_step(self.feasible, self.objective.x, &v)
            if not limit > self.scales.radius:
                continue
            if self.is_cheap and limit < INFINITY:
                merit = self.change_along(&v, limit, &step)
                if not merit < 0:
                    continue
            else:
                merit = self.guess_merit(&v, limit)
            self.candidates[kept] = Candidate(merit, edge)
            kept += merit == merit
        qsort(self.candidates, kept, sizeof(Candidate), by_merit)
        return kept

    cdef double guess_merit(self, const Direction* v, double limit) noexcept nogil:
        # Least for the edge whose costs at x come nearest to being paid for by its savings.
        cdef double costs = 0, savings = 0, rate
        cdef Py_ssize_t entry
        for entry in range(v.size):
            rate = self.gradient.entries[coordinate(v, entry)] * v.values[entry]
            costs, savings = costs + max(rate, 0.0), savings + max(-rate, 0.0)
        rate = costs / savings
        # Behind an infinite slope the cost is unknown, so these come last, by what they could save.
        return -1 / rate if rate < INFINITY else 1 / (savings * limit)

    cdef double change_along(self, const Direction* v, double limit, double* step) noexcept nogil:
        # At the best step if that has a closed form, and otherwise at the far end.
        cdef double change = 0
        self.objective.aim(v)
        step[0] = self.objective.best_step(limit, &change) if self.objective.features & SEGMENT else -1
        if step[0] < 0:
            step[0], change = limit, self.objective.change(limit)
        return change

    cdef bint try_edge(self, Py_ssize_t edge, double threshold) noexcept nogil:
        cdef Direction v
        cdef double step
        self.feasible.direction(edge, &v)
        cdef double limit = self.feasible.max_step(self.objective.x, &v)
        if not self.scales.radius < limit < INFINITY:
            return False
        self.failures += 1
        cdef double change = self.change_along(&v, limit, &step)
        cdef bint is_progress = step > self.scales.radius and isfinite(change) and change < -threshold
        if not (is_progress and certain_change(self.scales, step, change) < 0):
            return False
        self.failures = 0
        self.objective.advance(step)
        if self.moves_rows:
            self.feasible.locate(self.objective.x)
        return True
