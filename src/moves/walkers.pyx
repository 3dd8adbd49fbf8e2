"""Walks among the faces of the unit simplex, for the quadratic x'Qx / 2 + c'x.

A move drops a random member of the support, bars its return for a while, and descends again. A point is held as
weights y >= 0 with x = y / sum(y), so a step towards or away from a vertex changes one weight. With
M = Q + c1' + 1c', the value is y'My / (2 sum(y)^2). On the matrix of a graph, each step adds one vertex to a clique.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

import numpy as np

from dcx._core.moves.scan cimport Kernels, dcx_pick_scan_kernels
from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of
from dcx._core.runtime.context cimport Context, parallel_for
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random, random_bits, random_index, uniform

cdef const Kernels* kernels = dcx_pick_scan_kernels()

cdef enum:
    LONGEST_BAR = 8  # moves for which a dropped member stays out, at most
    REFRESH = 32  # moves between recomputations of Qy, which gathers rounding errors
    RESTART = 2048  # moves between jumps to a random vertex

cdef double SETTLED = 1e-3  # a descent ends at a step that gains less than this share of what a drop usually costs
cdef double HANDICAP = 1e-12  # for each drop of a variable: among equal entrants, the least used one wins
cdef double ROUNDING = 1e-13  # of slopes and values, for entries of Q and c that are at most 1
cdef double LARGEST_STEP = 1e4  # beside the sum of the weights; a longer one goes to the vertex itself


cdef struct Form:
    Py_ssize_t n
    const Py_ssize_t* starts  # NULL if Q is dense
    const Py_ssize_t* columns
    const double* values
    const double* diagonal
    const double* linear


cdef struct Walker:
    Form form
    Random random
    Py_ssize_t steps_left
    Py_ssize_t moves
    double* y
    double* product  # Qy
    double total  # sum(y)
    double along_linear  # c'y
    double square  # y'My
    Py_ssize_t* members
    Py_ssize_t size
    double* handicaps  # infinite while a variable is barred
    double* drops
    Py_ssize_t[LONGEST_BAR] released  # the variable to release at each of the next moves, plus 1
    double usual_loss
    double* scratch
    double* best
    double best_value
    char[64] padding  # keeps the walkers of two threads off one cache line


cdef inline double value_of(const Walker* w) noexcept nogil:
    return 0.5 * w.square / (w.total * w.total)


cdef inline double pull(const Walker* w, Py_ssize_t j) noexcept nogil:
    # (My)[j]
    return w.product[j] + w.form.linear[j] * w.total + w.along_linear


cdef void account(Walker* w, Py_ssize_t j, double t) noexcept nogil:
    # Update the sums for a change of t in y[j].
    cdef Py_ssize_t at
    w.square += t * (2 * pull(w, j) + t * (w.form.diagonal[j] + 2 * w.form.linear[j]))
    w.total += t
    w.along_linear += t * w.form.linear[j]
    w.steps_left -= 1
    if w.form.starts == NULL:
        kernels.add(w.form.n, t, w.form.values + j * w.form.n, w.product)
    else:
        for at in range(w.form.starts[j], w.form.starts[j + 1]):
            w.product[w.form.columns[at]] += t * w.form.values[at]


cdef void refresh(Walker* w) noexcept nogil:
    cdef Py_ssize_t at
    cdef double total = 0
    for at in range(w.size):
        total += w.y[w.members[at]]
    memset(w.product, 0, w.form.n * sizeof(double))
    w.total = w.along_linear = w.square = 0
    for at in range(w.size):
        w.y[w.members[at]] /= total
        account(w, w.members[at], w.y[w.members[at]])


cdef void go_to_vertex(Walker* w, Py_ssize_t j) noexcept nogil:
    memset(w.y, 0, w.form.n * sizeof(double))
    w.y[j], w.members[0], w.size = 1, j, 1
    refresh(w)


cdef void shift(Walker* w, Py_ssize_t j, double t) noexcept nogil:
    cdef Py_ssize_t at = 0
    cdef bint cancels = w.total + t < 0.1 * w.total
    if w.y[j] == 0:
        w.members[w.size] = j
        w.size += 1
    w.y[j] += t
    if w.y[j] == 0:
        while w.members[at] != j:
            at += 1
        w.size -= 1
        w.members[at] = w.members[w.size]
    account(w, j, t)
    if cancels or not 1 / LARGEST_STEP < w.total < LARGEST_STEP:
        refresh(w)


cdef bint step(Walker* w) noexcept nogil:
    # An exact step towards the steepest vertex or away from the worst member. False if neither descends.
    cdef Py_ssize_t at, j = kernels.least_sum(w.form.n, w.product, w.total, w.form.linear, w.handicaps, w.scratch)
    cdef double level = w.square / w.total, excess, slope = 0 if j < 0 else min(pull(w, j) - level, 0)
    for at in range(w.size if w.size > 1 else 0):
        excess = pull(w, w.members[at]) - level
        if excess > fabs(slope):
            j, slope = w.members[at], excess
    if fabs(slope) <= ROUNDING * w.total:
        return False
    cdef double bend = (w.form.diagonal[j] + 2 * w.form.linear[j]) * w.total - pull(w, j)
    if slope > 0:
        shift(w, j, max(-slope * w.total / bend, -w.y[j]) if bend > 0 else -w.y[j])
    elif -slope < LARGEST_STEP * bend:
        shift(w, j, -slope * w.total / bend)
    else:
        go_to_vertex(w, j)
    return True


cdef void descend(Walker* w) noexcept nogil:
    cdef double before = value_of(w)
    while w.steps_left > 0 and step(w) and before - value_of(w) > SETTLED * w.usual_loss:
        before = value_of(w)
    cdef Py_ssize_t j
    if value_of(w) < w.best_value - ROUNDING:
        w.best_value = value_of(w)
        for j in range(w.form.n):
            w.best[j] = w.y[j] / w.total


cdef void drop_one(Walker* w) noexcept nogil:
    cdef Py_ssize_t j = w.members[random_index(&w.random, w.size)]
    cdef Py_ssize_t slot = (w.moves + 1 + random_index(&w.random, LONGEST_BAR)) % LONGEST_BAR
    cdef double before = value_of(w)
    while w.released[slot]:  # the slot of this move is empty
        slot = (slot + 1) % LONGEST_BAR
    w.released[slot], w.handicaps[j] = j + 1, INFINITY
    w.drops[j] += 1
    shift(w, j, -w.y[j])
    w.usual_loss += (fabs(value_of(w) - before) - w.usual_loss) / REFRESH


cdef void walk(void* walkers, Py_ssize_t task, int thread) noexcept nogil:
    cdef Walker* w = <Walker*> walkers + task
    cdef Py_ssize_t j
    while w.steps_left > 0:
        j = w.released[w.moves % LONGEST_BAR] - 1
        if j >= 0:
            w.released[w.moves % LONGEST_BAR] = 0
            w.handicaps[j] = HANDICAP * (w.drops[j] + uniform(&w.random))
        if w.size <= 1 or w.moves % RESTART == 0:
            go_to_vertex(w, random_index(&w.random, w.form.n))
        else:
            drop_one(w)
        w.moves += 1
        if w.moves % REFRESH == 0:
            refresh(w)
        descend(w)


cdef class Walkers(Workspace):
    """Independent walks. `starts` and `columns` are None for a dense Q. No entry of Q or c may exceed 1 in size."""

    cdef object held
    cdef Walker* walkers
    cdef Py_ssize_t count
    cdef int n_threads

    def __init__(self, Context context not None, starts, columns, values, diagonal, linear, count, n_threads):
        cdef Py_ssize_t n = len(linear), task, j
        cdef Form form = Form(n, NULL, NULL, NULL, doubles_of(diagonal, n), doubles_of(linear, n))
        cdef Walker* w
        if starts is not None:
            form.starts = indices_of(starts, n + 1)
            form.columns = indices_of(columns, form.starts[n])
        form.values = doubles_of(values, n * n if starts is None else form.starts[n])
        self.held, self.count, self.n_threads = (starts, columns, values, diagonal, linear), count, n_threads
        self.walkers = <Walker*> self.allocate(count, sizeof(Walker))
        for task in range(self.count):
            w = self.walkers + task
            w.form, w.random.state, w.best_value = form, random_bits(&context.random), INFINITY
            w.y, w.product, w.scratch, w.best = self.doubles(n), self.doubles(n), self.doubles(n), self.doubles(n)
            w.members, w.handicaps, w.drops = self.indices(n), self.doubles(n), self.doubles(n)
            for j in range(n):
                w.handicaps[j] = HANDICAP * uniform(&w.random)

    def walk(self, Py_ssize_t steps):
        """Let each walk take about so many more steps, each of which costs a pass over the variables."""
        cdef Py_ssize_t task
        for task in range(self.count):
            self.walkers[task].steps_left = steps
        with nogil:
            parallel_for(self.count, self.n_threads, walk, self.walkers)

    def take_best(self, Py_ssize_t task):
        """The lowest point of a walk since the last call, with its value."""
        if not 0 <= task < self.count:
            raise IndexError(task)
        cdef Walker* w = self.walkers + task
        value, w.best_value = w.best_value, INFINITY
        return filled(np.empty(w.form.n), w.best, w.form.n), value
