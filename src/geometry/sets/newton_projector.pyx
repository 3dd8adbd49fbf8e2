"""Projection onto a sparse polyhedron, by a projected semismooth Newton method on the rows' multipliers.

For multipliers y, the nearest point within the bounds is clip(target - A'y), and the rows' residual there is the
gradient of a concave, piecewise quadratic function of y. Each Newton step may change any number of bounds and rows, and
once they are right it solves the face to rounding. The multiplier of an inequality stops at zero.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from dcx._core.geometry.sets.rows cimport add_line, product, rounding
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport add_scaled, copy, dot, largest_magnitude

# Newton steps, besides one a row. Tens are usual; a far target or a long chain of rows takes hundreds.
cdef Py_ssize_t MAX_STEPS = 1000
# After this many steps that do not halve the residual, the set may be empty, or the residual all rounding.
cdef Py_ssize_t PATIENCE = 25, PATIENCE_AT_ROUNDING = 3
cdef double ROUNDING = 1e3 * DBL_EPSILON  # of x, or at worst of a far target
cdef double CLOSER = 1e-4  # a proof of emptiness is sought again once the residual has fallen to this share

# Damping, relative to a row's squared norm, lets a step pass dependent rows and rows with no free variable. It falls
# after a full step, and rises after one that the line search cuts short.
cdef double FIRST_DAMPING = 1e-2, SETTLED_DAMPING = 1e-8, LEAST_DAMPING = 1e-14, MOST_DAMPING = 1
cdef double EASING = 0.1, STIFFENING = 5, RETREAT = 1e3, CUT_SHORT = 0.3

# The share of the residual that a step may leave, while the active set changes and once it has settled.
cdef double ROUGH = 0.03, FINE = 1e-4
cdef double FLAT = 0.1  # the line search ends where the slope has fallen to this share
# This share of a row's rounding does not count as slope. Dependent rows contradict each other by about so much, and
# their multipliers would run away.
cdef double NOISE = 0.1
cdef double LONGEST_STEP = 1024
cdef int MAX_TRIALS = 40
cdef int RELEASES = 8  # rounds of them in one step


cdef inline double within(NewtonProjector self, Py_ssize_t c, double value) noexcept nogil:
    return min(max(value, self.lower[c]), self.upper[c])


cdef class NewtonProjector(Workspace):
    def __init__(self, OutsideSolvers outside not None):
        cdef Py_ssize_t n = outside.rows.n, m = outside.rows.m
        self.context, self.rows, self.outside, self.n, self.m = outside.context, outside.rows, outside, n, m
        self.equations = NormalEquations(self.context, self.rows)
        self.last_multipliers, self.is_used = self.doubles(PURPOSES * m), <char*> self.allocate(n + m, 1)
        self.is_kept, self.right_side, self.blur = <char*> self.allocate(n + m, 1), self.doubles(m), self.doubles(m)
        self.loose, self.point, self.motion = self.doubles(n), self.doubles(n), self.doubles(n)
        self.residual, self.newton_step, self.step = self.doubles(m), self.doubles(m), self.doubles(m)

    cdef void reset(self) noexcept nogil:
        self.equations.reset()
        self.has_point = False
        memset(self.last_multipliers, 0, PURPOSES * self.m * sizeof(double))
        memset(self.is_used, 0, self.n + self.m)

    cdef bint project(self, const double* lower, const double* upper, double* x, Purpose purpose) noexcept nogil:
        self.lower, self.upper, self.y = lower, upper, self.last_multipliers + purpose * self.m
        self.target_size = largest_magnitude(self.n, x)
        begin(self, x)
        if not iterate(self, purpose):
            memset(self.y, 0, self.m * sizeof(double))
            return False
        copy(self.n, self.point, x)
        self.has_point |= purpose == POINT
        return True


cdef void begin(NewtonProjector self, const double* target) noexcept nogil:
    # Start from the best multiple of the last multipliers, as the target may be farther or nearer than the last.
    cdef Py_ssize_t r, n = self.n
    for r in range(self.m):
        self.step[r] = self.y[r] if isfinite(self.upper[n + r] if self.y[r] > 0 else self.lower[n + r]) else 0
        self.y[r] = 0
    copy(n, target, self.loose)
    for r in range(n):
        self.point[r] = within(self, r, target[r])
    for r in range(self.m):
        self.residual[r] = self.blur[r] = 0
        if self.step[r] != 0:
            self.residual[r] = product(&self.rows.by_row, r, self.point)
            self.residual[r] -= self.upper[n + r] if self.step[r] > 0 else self.lower[n + r]
    advance(self, search(self, LONGEST_STEP))
    measure(self)
    self.damping = SETTLED_DAMPING if self.is_settled else FIRST_DAMPING


cdef bint iterate(NewtonProjector self, Purpose purpose) noexcept nogil:
    cdef bint may_be_empty = purpose == CORRECTION or (purpose == POINT and not self.has_point), is_rounding, gives_up
    cdef double least = INFINITY, asked_at = INFINITY
    cdef Py_ssize_t waited = 0, _
    for _ in range(MAX_STEPS + self.m):
        if stopped(self.context) or not isfinite(self.size):
            return False
        waited += 1
        if self.size < 0.5 * least:
            least, waited = self.size, 0
        is_rounding = waited >= PATIENCE_AT_ROUNDING and self.size <= ROUNDING * self.length
        is_rounding |= purpose != CONE and waited >= PATIENCE and self.size <= ROUNDING * self.target_size
        if self.error <= 1 or is_rounding:
            return True
        gives_up = waited > 2 * PATIENCE + self.m
        # The closer x has come, the finer the conflict that can be seen from it.
        if may_be_empty and (gives_up or (waited >= PATIENCE and self.size < CLOSER * asked_at)):
            gives_up |= not self.outside.seek_proof(self.lower, self.upper, self.point)
            asked_at = self.size
        if gives_up:
            return False
        take_step(self)
        measure(self)
        if self.is_settled and self.size < ROUGH * least:
            self.damping = min(self.damping, SETTLED_DAMPING)
    return False


cdef void measure(NewtonProjector self) noexcept nogil:
    # Set the point, the residual, and what is said of them.
    cdef Py_ssize_t c, r, n = self.n
    cdef double value, floor
    cdef char is_used, has_changed = False
    for c in range(n):
        self.point[c] = within(self, c, self.loose[c])
        is_used = (self.loose[c] == self.point[c]) & (self.lower[c] < self.upper[c])
        has_changed, self.is_used[c] = has_changed | (is_used ^ self.is_used[c]), is_used
    self.length, self.size, self.error = largest_magnitude(n, self.point), 0, 0
    floor = DBL_EPSILON * (self.length + DBL_EPSILON * self.target_size) + 1e-300
    for r in range(self.m):
        c, value = n + r, product(&self.rows.by_row, r, self.point)
        value -= self.upper[c] if self.y[r] > 0 else self.lower[c] if self.y[r] < 0 else within(self, c, value)
        is_used = value != 0 or self.y[r] != 0 or self.lower[c] == self.upper[c]
        has_changed, self.is_used[c] = has_changed | (is_used ^ self.is_used[c]), is_used
        self.residual[r] = value
        self.size = max(self.size, fabs(value)) if isfinite(value) else INFINITY
        self.blur[r] = rounding(&self.rows.by_row, r, self.point) + floor if is_used else floor
        self.error = max(self.error, fabs(value) / self.blur[r])
    self.is_settled = not has_changed


cdef void take_step(NewtonProjector self) noexcept nogil:
    # Where multipliers stop at zero the path bends. Search along chords of it, until one serves.
    cdef double accuracy = max(FLAT / self.error, FINE if self.is_settled else ROUGH), share = 1, limit, length = 0
    cdef int trial
    self.equations.solve(self.is_used, self.damping, self.residual, accuracy, self.newton_step)
    for trial in range(MAX_TRIALS):
        limit = choose_chord(self, share)
        length = search(self, limit)
        if length >= CUT_SHORT or (limit > 1 and (trial > 0 or not self.is_bent)):
            break
        if trial == 0 and release_rows(self, accuracy, &length):
            break
        share *= CUT_SHORT
    advance(self, length)
    length *= share
    self.damping *= EASING if length >= 1 else 1 if length > CUT_SHORT else STIFFENING if length > 0 else RETREAT
    self.damping = min(max(self.damping, LEAST_DAMPING), MOST_DAMPING)


cdef bint release_rows(NewtonProjector self, double accuracy, double* length) noexcept nogil:
    # Release the rows whose multipliers stop at zero, and solve for the others again. False if that step is no use.
    cdef Py_ssize_t r, j, n = self.n, m = self.m
    cdef char* is_held = self.is_kept + n
    cdef double limit = 1
    cdef int _
    memcpy(self.is_kept, self.is_used, n + m)
    for _ in range(RELEASES):
        memset(self.motion, 0, n * sizeof(double))
        for r in range(m):
            is_held[r] &= self.step[r] != -self.y[r] or self.lower[n + r] == self.upper[n + r]
            if not is_held[r] and self.y[r] != 0:
                add_line(&self.rows.by_row, r, self.y[r], self.motion)
        for j in range(n):
            self.motion[j] *= self.is_used[j]
        for r in range(m):
            self.right_side[r] = self.residual[r] + product(&self.rows.by_row, r, self.motion) if is_held[r] else 0
        self.equations.solve(self.is_kept, self.damping, self.right_side, accuracy, self.step)
        for r in range(m):
            self.step[r] = self.step[r] if is_held[r] else -self.y[r]
        limit = stop_at_zero(self)
        if not self.is_bent:
            break
    length[0] = search(self, limit)
    return length[0] > 0


cdef double choose_chord(NewtonProjector self, double share) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(self.m):
        self.step[r] = share * self.newton_step[r] if self.is_used[self.n + r] else 0
    return stop_at_zero(self)


cdef double stop_at_zero(NewtonProjector self) noexcept nogil:
    # Cut the step where it would change the sign of a multiplier. Returns the longest multiple that changes none.
    cdef Py_ssize_t r, n = self.n
    cdef double limit = LONGEST_STEP, step
    self.is_bent = False
    for r in range(self.m):
        step = self.step[r]
        if self.lower[n + r] != self.upper[n + r] and step != 0 and (step > 0) != ((self.y[r] or self.residual[r]) > 0):
            if fabs(step) > fabs(self.y[r]):
                self.step[r], self.is_bent = -self.y[r], True
            if self.y[r] != 0:
                limit = min(limit, -self.y[r] / self.step[r])
    return limit


cdef void advance(NewtonProjector self, double length) noexcept nogil:
    cdef Py_ssize_t r
    cdef double moved
    if length > 0:
        add_scaled(self.n, length, self.motion, self.loose)
        for r in range(self.m):
            moved = self.y[r] + length * self.step[r]
            self.y[r] = moved if fabs(moved) > 4 * DBL_EPSILON * fabs(self.y[r]) else 0


cdef double search(NewtonProjector self, double limit) noexcept nogil:
    # A multiple of the step at which the dual function is nearly flat. Its slope is piecewise linear, and falls.
    cdef double first_slope = dot(self.m, self.step, self.residual), slope, length = 1
    cdef double near = 0, near_slope, far = INFINITY, far_slope = 0
    cdef Py_ssize_t j
    cdef int attempt
    for j in range(self.m):
        first_slope -= NOISE * fabs(self.step[j]) * self.blur[j]
    if not first_slope > 0:
        return 0
    near_slope = first_slope
    memset(self.motion, 0, self.n * sizeof(double))
    for j in range(self.m):
        if self.step[j] != 0:
            add_line(&self.rows.by_row, j, -self.step[j], self.motion)
    for attempt in range(MAX_TRIALS):
        slope = first_slope
        for j in range(self.n):
            slope -= self.motion[j] * (within(self, j, self.loose[j] + length * self.motion[j]) - self.point[j])
        if fabs(slope) <= FLAT * first_slope or (slope > 0 and length >= limit):
            return length
        if slope > 0:
            near, near_slope = length, slope
        else:
            far, far_slope = length, slope
        if far == INFINITY:
            length = min(4 * length, limit)
        elif attempt % 2:
            length = sqrt(near * far) if near else 0.1 * far
        else:
            length = near + (far - near) * near_slope / (near_slope - far_slope)
    return near
