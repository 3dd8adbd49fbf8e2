"""A search for the best k variables of a quadratic between bounds, by exchanges with a refit.

The tableau prices every exchange of a member for an outsider at once. A price is exact unless another member would
meet or leave a bound, so the best exchange is made, checked, and undone if it fails.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

import numpy as np

from dcx._core.moves.listing cimport Listing, list_supports
from dcx._core.moves.scan cimport Entrants, dcx_pick_scan_kernels
from dcx._core.moves.tableau cimport (
    Model,
    Tableau,
    add_row,
    copy_tableau,
    couple,
    find,
    minimise_along,
    row,
    settle,
    zero,
)
from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of
from dcx._core.runtime.context cimport Context, stopped
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random, random_index, uniform

cdef enum:
    NOBODY = -1
    FAILED_EXCHANGES = 12  # in a row, which end a descent
    REBUILD = 16  # kicks between fresh tableaux, which gather rounding errors
    RETURN = 8  # a kick that leads back to the best point counts as so many failures: it speaks of a wide basin
    WANDER = 6  # kicks that fail in a row, after which the next is kept whatever its value

cdef double FLAT = 1e-12  # a curvature below this share of the diagonal entry may be rounding error
cdef double CLOSED = 1e300  # the curvature of a variable that may not enter
cdef double PRICE_WORK = 5  # of pricing one exchange, beside a multiply-add
cdef double SURPLUS = 0.5  # the share of k by which a support may grow before it is pruned


cdef class Exchange(Workspace):
    """The arrays are those of `Model`; `known` lists the variables whose rows are given, and holds the support of x.

    Variables from `n_counted` on are slacks: they are known, and do not count towards k. x is within the bounds.
    """

    cdef Context context
    cdef object held
    cdef Model model
    cdef Py_ssize_t n_counted
    cdef Py_ssize_t limit  # on the members, slacks included
    cdef bint knows_all
    cdef Tableau current
    cdef Tableau before  # the last exchange
    cdef Tableau home  # from which kicks start
    cdef double* best
    cdef double* room  # the lows, highs and curvatures that `Entrants` reads
    cdef double* prices  # row p: each entrant's change once member p has left; the last row: with nobody leaving
    cdef double* losses  # of each of those leaving
    cdef Py_ssize_t* entrants  # the best of each row
    cdef Py_ssize_t* barred
    cdef Py_ssize_t n_barred
    cdef Py_ssize_t pinned  # a member that may not leave

    def __init__(
        self, Context context not None, rows, known, diagonal, linear, low, high, Py_ssize_t n_counted, Py_ssize_t k, x
    ):
        cdef Py_ssize_t n = len(linear), j
        self.limit = min(k, n_counted) + n - n_counted
        self.knows_all = len(known) == n
        cdef Py_ssize_t capacity = min(self.limit + self.knows_all * (2 + <Py_ssize_t> (SURPLUS * k)), n)
        cdef const Py_ssize_t* listed = indices_of(known, len(known))
        cdef Py_ssize_t* row_of = self.indices(n)
        cdef double* floors = self.doubles(n)
        self.context, self.n_counted, self.pinned = context, n_counted, NOBODY
        self.held = rows, diagonal, linear, low, high
        self.model = Model(
            dcx_pick_scan_kernels(), n, capacity, doubles_of(rows, len(known) * n), row_of, doubles_of(diagonal, n),
            doubles_of(linear, n), doubles_of(low, n), doubles_of(high, n), floors, self.doubles(n),
            self.doubles(capacity), 0,
        )
        for j in range(len(known)):
            row_of[listed[j]] = j
        for j in range(n):
            floors[j] = max(FLAT * fabs(self.model.diagonal[j]), 1e-200)
        self.allocate_tableau(&self.current)
        self.best, self.room, self.losses = self.doubles(n), self.doubles(3 * n), self.doubles(capacity + 1)
        self.entrants, self.barred = self.indices(capacity + 1), self.indices(capacity)
        if np.count_nonzero(x[:n_counted]) > k:
            raise ValueError("x has more than k nonzeros")
        memcpy(self.best, doubles_of(x, n), n * sizeof(double))
        with nogil:
            self.load(self.best)

    cdef int allocate_tableau(self, Tableau* t) except -1:
        cdef Py_ssize_t n = self.model.n, capacity = self.model.capacity
        t.x, t.slopes, t.curvatures = self.doubles(n), self.doubles(n), self.doubles(n)
        t.inverse, t.responses = self.doubles(capacity * capacity), self.doubles(capacity * n)
        t.free, t.members = self.indices(capacity), self.indices(capacity)
        return 0

    cdef void load(self, const double* x) noexcept nogil:
        cdef Model* m = &self.model
        cdef Tableau* t = &self.current
        cdef Py_ssize_t j
        memcpy(t.x, x, m.n * sizeof(double))
        memcpy(t.slopes, m.linear, m.n * sizeof(double))
        memcpy(t.curvatures, m.diagonal, m.n * sizeof(double))
        t.n_free = t.n_members = 0
        for j in range(m.n):
            if x[j] != 0 or j >= self.n_counted:
                t.members[t.n_members] = j
                t.n_members += 1
                add_row(m, x[j], row(m, j), t.slopes)
        for j in range(t.n_members):
            if not stopped(self.context):
                minimise_along(m, t, t.members[j])
        if not stopped(self.context):
            self.refit()

    cdef bint may_leave(self, Py_ssize_t j) noexcept nogil:
        return j < self.n_counted and j != self.pinned and self.model.low[j] <= 0 <= self.model.high[j]

    cdef void refit(self) noexcept nogil:
        cdef Tableau* t = &self.current
        cdef Py_ssize_t at, j
        settle(&self.model, t)
        for at in range(t.n_members - 1, -1, -1):
            j = t.members[at]
            if t.x[j] == 0 and j < self.n_counted:
                zero(&self.model, t, j)

    cdef double noise(self) noexcept nogil:
        cdef const double* x = self.current.x
        cdef Py_ssize_t at, j
        cdef double size = 0
        for at in range(self.current.n_members):
            j = self.current.members[at]
            size += fabs(x[j]) * (fabs(self.model.linear[j]) + fabs(self.model.diagonal[j] * x[j]))
        return 64 * DBL_EPSILON * size

    cdef void open_room(self) noexcept nogil:
        cdef Py_ssize_t at, j, n = self.model.n
        memcpy(self.room, self.model.low, n * sizeof(double))
        memcpy(self.room + n, self.model.high, n * sizeof(double))
        memcpy(self.room + 2 * n, self.current.curvatures, n * sizeof(double))
        for at in range(-self.n_barred, self.current.n_members):
            j = self.barred[-1 - at] if at < 0 else self.current.members[at]
            self.room[j], self.room[n + j], self.room[2 * n + j] = 0, 0, CLOSED

    cdef double loss(self, Py_ssize_t i, Py_ssize_t place) noexcept nogil:
        # The rise as member i leaves. `place` is its place among the free variables, or -1.
        cdef Tableau* t = &self.current
        if not self.may_leave(i):
            return INFINITY
        if place >= 0:
            return 0.5 * t.x[i] * t.x[i] / t.inverse[place * self.model.capacity + place]
        return t.x[i] * (0.5 * t.curvatures[i] * t.x[i] - t.slopes[i])

    cdef void price(self, Py_ssize_t p, bint if_promising) noexcept nogil:
        # Fill in row p; or with `if_promising`, leave it without an entrant if none can make up for the loss.
        cdef Model* m = &self.model
        cdef Tableau* t = &self.current
        cdef Entrants entrants = Entrants(
            m.n, t.slopes, self.room + 2 * m.n, m.least_curvatures, self.room, self.room + m.n
        )
        cdef Py_ssize_t i = NOBODY if p == t.n_members else t.members[p], place = find(t.free, t.n_free, i)
        cdef const double* coupling = m.linear
        cdef double shift = 0, bend = 0
        self.losses[p], self.entrants[p] = 0 if i == NOBODY else self.loss(i, place), NOBODY
        if self.losses[p] == INFINITY:
            return
        if place >= 0:
            bend = 1 / t.inverse[place * m.capacity + place]
            coupling, shift = t.responses + place * m.n, -t.x[i] * bend
        elif i != NOBODY:
            couple(m, t, i)
            coupling, shift = m.coupling, -t.x[i]
        m.work += m.n
        if not if_promising or m.kernels.may_gain(&entrants, coupling, shift, bend, max(self.losses[p], 0)):
            self.entrants[p] = m.kernels.best_entrant(&entrants, coupling, shift, bend, self.prices + p * m.n)
            m.work += PRICE_WORK * m.n

    cdef double gain(self, Py_ssize_t p) noexcept nogil:
        if self.entrants[p] == NOBODY or self.prices[p * self.model.n + self.entrants[p]] >= 0:
            return -INFINITY
        return -self.losses[p] - self.prices[p * self.model.n + self.entrants[p]]

    cdef void enter(self, Py_ssize_t j) noexcept nogil:
        self.current.members[self.current.n_members] = j
        self.current.n_members += 1
        minimise_along(&self.model, &self.current, j)
        self.refit()

    cdef bint attempt(self, Py_ssize_t p, double noise) noexcept nogil:
        # Make the best exchange of row p. If it fails, undo it and strike it from the row.
        cdef Model* m = &self.model
        cdef double* prices = self.prices + p * m.n
        cdef Py_ssize_t j
        copy_tableau(m, &self.current, &self.before)
        zero(m, &self.current, self.current.members[p])
        self.enter(self.entrants[p])
        if self.current.value < self.before.value - noise:
            return True
        copy_tableau(m, &self.before, &self.current)
        prices[self.entrants[p]] = 0
        for j in range(m.n):
            if prices[j] < prices[self.entrants[p]]:
                self.entrants[p] = j
        return False

    cdef void grow(self, Py_ssize_t size) noexcept nogil:
        # Add the best outsider while one gains.
        cdef double before = INFINITY
        while self.current.n_members < size and self.current.value < before and not stopped(self.context):
            before = self.current.value
            self.open_room()
            self.price(self.current.n_members, False)
            if self.gain(self.current.n_members) > self.noise():
                self.enter(self.entrants[self.current.n_members])

    cdef void prune(self) noexcept nogil:
        # Drop the member that is missed least until few enough are left.
        cdef Tableau* t = &self.current
        cdef Py_ssize_t at, weakest
        cdef double least, loss
        while t.n_members > self.limit:
            weakest, least = NOBODY, INFINITY
            for at in range(t.n_members):
                loss = self.loss(t.members[at], find(t.free, t.n_free, t.members[at]))
                if self.may_leave(t.members[at]) and (weakest == NOBODY or loss < least):
                    weakest, least = t.members[at], loss
            zero(&self.model, t, weakest)
            self.refit()

    cdef bint splice(self, Py_ssize_t surplus) noexcept nogil:
        # Exchange several at once: members that stand in for a missing group show as weak only once it has entered.
        copy_tableau(&self.model, &self.current, &self.before)
        cdef double noise = self.noise()
        self.grow(self.limit + surplus)
        self.prune()
        if self.current.value < self.before.value - noise:
            return True
        copy_tableau(&self.model, &self.before, &self.current)
        return False

    cdef bint exchange_one(self) noexcept nogil:
        cdef Py_ssize_t p, best, count = self.current.n_members, _
        cdef double noise = self.noise()
        self.open_room()
        for p in range(count):
            self.price(p, True)
        for _ in range(FAILED_EXCHANGES if count else 0):
            best = 0
            for p in range(count):
                if self.gain(p) > self.gain(best):
                    best = p
            if not self.gain(best) > noise:
                break
            if self.attempt(best, noise):
                return True
        return False

    cdef void descend(self) noexcept nogil:
        self.grow(self.limit)
        while not stopped(self.context) and self.exchange_one():
            self.grow(self.limit)

    cdef void kick(self) noexcept nogil:
        # Bar some members, often few, and pin a random outsider. Fill the other places and some more, and prune.
        # Then descend, in the end with nobody barred or pinned.
        cdef Tableau* t = &self.current
        cdef Random* random = &self.context.random
        cdef Py_ssize_t j, _
        for _ in range(min(1 + <Py_ssize_t> (uniform(random) * uniform(random) * (t.n_members + 1)), t.n_members)):
            j = t.members[random_index(random, t.n_members)]
            if self.may_leave(j) and not stopped(self.context):
                zero(&self.model, t, j)
                self.barred[self.n_barred] = j
                self.n_barred += 1
        self.refit()
        j = random_index(random, self.n_counted)
        if t.n_members < self.limit and find(t.members, t.n_members, j) < 0:
            self.enter(j)
            self.pinned = j if uniform(random) < 0.5 else NOBODY
        self.grow(self.limit + random_index(random, self.model.capacity - self.limit + 1))
        self.prune()
        if self.pinned != NOBODY:
            self.descend()
        self.n_barred, self.pinned = 0, NOBODY
        self.descend()

    cdef void wander(self, Py_ssize_t patience, double work) noexcept nogil:
        cdef Model* m = &self.model
        cdef Py_ssize_t kicks = 0, since_best = 0, since_home = 0
        cdef double best_value = INFINITY
        self.grow(self.limit)
        while self.splice(m.capacity - self.limit):
            pass
        self.descend()
        while True:
            if self.current.value < best_value - self.noise():
                memcpy(self.best, self.current.x, m.n * sizeof(double))
                best_value, since_best = self.current.value, 0
            if since_best >= patience or m.work >= work or stopped(self.context):
                return
            if kicks == 0 or self.current.value < self.home.value - self.noise() or since_home >= WANDER:
                copy_tableau(m, &self.current, &self.home)
                since_home = 0
            elif kicks % REBUILD:
                copy_tableau(m, &self.home, &self.current)
            if kicks % REBUILD == 0 and kicks:
                self.load(self.home.x)
                copy_tableau(m, &self.current, &self.home)
            self.kick()
            kicks, since_home = kicks + 1, since_home + 1
            since_best += RETURN if fabs(self.current.value - best_value) <= self.noise() else 1

    def move_to_best_support(self):
        """Try every support, ignoring the bounds. True if the quadratic is strictly convex on all of them."""
        cdef Py_ssize_t n = self.model.n, k = self.limit, at
        cdef Listing listing = Listing(k, self.doubles(3 * k * n), self.indices(k), self.indices(k), 0, 0, False)
        if not self.knows_all or self.n_counted < n:
            raise ValueError("a listing needs every row, and no slack")
        with nogil:
            memcpy(listing.levels, self.model.linear, n * sizeof(double))
            memcpy(listing.levels + n, self.model.diagonal, n * sizeof(double))
            list_supports(&self.model, &listing, 0, 0, 0)
            if listing.best_value < self.current.value:
                memset(self.best, 0, n * sizeof(double))
                self.load(self.best)
                for at in range(listing.best_size):
                    self.enter(listing.best[at])
        self.context.raise_error()
        return not listing.is_doubtful

    def search(self, Py_ssize_t patience, double work):
        """Descend, then kick until so many kicks in a row fail or so many numbers were read. Returns the best point."""
        if not self.knows_all:
            raise ValueError("a search needs every row")
        self.allocate_tableau(&self.before)
        self.allocate_tableau(&self.home)
        self.prices = self.doubles((self.model.capacity + 1) * self.model.n)
        with nogil:
            self.wander(patience, work)
        self.context.raise_error()
        return filled(np.empty(self.model.n), self.best, self.model.n)

    def exchanges(self):
        """Who may leave, with -1 for nobody, and for each of those the change of the value as each variable enters.

        A variable that cannot enter has the change of the leaving alone.
        """
        cdef Py_ssize_t p, j, n = self.model.n, count = self.current.n_members + 1
        leavers, changes = np.empty(count, np.intp), np.zeros((count, n))
        cdef Py_ssize_t* listed = indices_of(leavers, count)
        self.prices = doubles_of(changes, count * n)
        with nogil:
            self.open_room()
            for p in range(count):
                listed[p] = self.current.members[p] if p < count - 1 else NOBODY
                self.price(p, False)
                if listed[p] == NOBODY and p == self.limit:
                    self.losses[p] = INFINITY
                for j in range(n):
                    self.prices[p * n + j] += self.losses[p]
        self.context.raise_error()
        return leavers, changes
