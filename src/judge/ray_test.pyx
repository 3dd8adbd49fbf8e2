"""The search along feasible rays for an endless fall, for the DC methods."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.judge.digits cimport blur_of, is_narrow
from dcx._core.judge.fall cimport FALLS_FAR, FALLS_WITHOUT_END, HORIZON, LEVELS_OFF
from dcx._core.judge.rounding cimport visit
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport noise
from dcx._core.runtime.context cimport NUMERICAL_ERROR, RUNNING, stopped
from dcx._core.runtime.random cimport Random, seed_stream, uniform
from dcx._core.runtime.vectors cimport clip, copy, largest_magnitude

# In units of the size of x.
cdef double LAST_RISE = 1e13  # a ray that has not begun to fall by here is given up
cdef double FAR = 1e6  # a nearer minimum is left to the method

cdef double WORTH_A_JUMP = 1e-10  # of the value
cdef double SETTLING = 1e-4  # a coordinate that moved less than this share of the farthest is not drifting
cdef double SHORTEST_DRIFT = 1e-2  # of the size of x; the rounding errors of a shorter one would leave the rows

cdef double PROBE = 1e-10  # of each variable: far above its rounding, and too short to meet another feature
cdef int PROBES = 4
cdef double SLOPE_SPREAD = 3  # a rise so near to proportional to the step is that of a face or a kink


cdef class RayTest(Part):
    def __init__(self, Scales scales):
        self.fall = Fall.__new__(Fall)
        self.base, self.ray = self.doubles(self.n), self.doubles(self.n)
        self.point, self.lowest = self.doubles(self.n), self.doubles(self.n)

    cdef Course follow_drift(self, const double* earlier) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.ray[i] = self.objective.x[i] - earlier[i]
        cdef double span = largest_magnitude(self.n, self.ray)
        if not self.feasible.is_box and span < SHORTEST_DRIFT * self.scales.size:
            return LEVELS_OFF
        for i in range(self.n if self.feasible.is_box else 0):
            if fabs(self.ray[i]) < SETTLING * span:
                self.ray[i] = 0
        copy(self.n, self.objective.x, self.base)
        return self.walk(max(self.scales.size, 1.0), 1, False)

    cdef Course follow_suspect(self) noexcept nogil:
        cdef double size = max(self.scales.size, 1.0)
        self.objective.has_suspect = False
        copy(self.n, self.objective.suspect, self.ray)
        copy(self.n, self.objective.x, self.base)
        return self.walk(size, size / largest_magnitude(self.n, self.ray), True)

    cdef Course follow_from_start(self, double first_size) noexcept nogil:
        # The ray is that of the projection of a point far beyond x, which keeps to the faces that x has reached.
        cdef const double* x = self.objective.x
        cdef Py_ssize_t i
        for i in range(self.n):
            self.point[i] = x[i] + 1e3 * (x[i] - self.scales.origin[i])
        if not place(self):
            return LEVELS_OFF
        for i in range(self.n):
            self.ray[i] = 1e-3 * (self.point[i] - x[i])
            self.base[i] = self.scales.origin[i] if self.ray[i] != 0 else x[i]
        cdef Course verdict = self.walk(first_size, first_size / largest_magnitude(self.n, self.ray), True)
        if verdict == LEVELS_OFF:
            verdict = self.look_around()
        return verdict

    cdef Course look_around(self) noexcept nogil:
        # Far out, a method cannot follow a narrow valley. Try ever shorter steps along the ray, both ways from x.
        cdef double t = 0.5, value, magnitude, least_gain = WORTH_A_JUMP * fabs(self.objective.f)
        cdef Py_ssize_t i
        self.lowest_value = self.objective.f
        while t * t > WORTH_A_JUMP and not stopped(self.context):
            for i in range(self.n):
                self.point[i] = self.objective.x[i] + t * self.ray[i]
            if place(self):
                value = visit(self.scales, self.point, &magnitude)
                if -INFINITY < value < self.lowest_value - self.scales.row_margin * blur_of(magnitude):
                    copy(self.n, self.point, self.lowest)
                    self.lowest_value = value
            t = -t if t > 0 else -0.25 * t
        cdef bint is_lower = self.lowest_value < self.objective.f - least_gain
        return FALLS_FAR if is_lower and self.context.status == RUNNING else LEVELS_OFF

    cdef Course walk(self, double size, double t, bint may_rise_first) noexcept nogil:
        cdef Direction line = dense(self.n, self.ray)
        cdef double span = largest_magnitude(self.n, self.ray), margin = self.scales.row_margin
        cdef double value, magnitude, blur, farthest = 0
        cdef double last_rise = max(LAST_RISE * size, self.scales.size)
        cdef double horizon = max(HORIZON * size, FAR * self.scales.size)
        cdef Py_ssize_t i
        if not 0 < span < INFINITY:
            return LEVELS_OFF
        self.feasible.locate(self.objective.x)
        cdef double limit = self.feasible.max_step(self.objective.x, &line)
        cdef bint is_open = limit == INFINITY
        if not limit * span > FAR * size:
            return LEVELS_OFF

        self.lowest_value = self.objective.f
        self.fall.begin(self.objective.f, self.abyss, margin)
        while t * span < horizon:
            for i in range(self.n):
                self.point[i] = self.base[i] + t * self.ray[i]
            if not place(self):
                break
            value = visit(self.scales, self.point, &magnitude)
            if stopped(self.context):
                return LEVELS_OFF
            blur = blur_of(magnitude)
            if -INFINITY < value + margin * blur < self.lowest_value:
                copy(self.n, self.point, self.lowest)
                self.lowest_value, farthest = value, t * span
            if self.fall.goes_on(value, blur):
                pass
            elif self.fall.is_steady() or not isfinite(value):
                blur = max(blur, self.blur_at(self.point, value)) if isfinite(value) else 0
                if is_open and self.fall.outlasts_arithmetic(value, blur) and self.context.status == RUNNING:
                    return FALLS_WITHOUT_END
                break
            elif may_rise_first and t * span < last_rise:
                self.fall.begin(value, self.abyss, margin)
            else:
                break
            t *= 4
        else:
            if is_open and self.fall.is_steady():
                return FALLS_WITHOUT_END
        return FALLS_FAR if farthest > FAR * size and self.context.status == RUNNING else LEVELS_OFF

    cdef bint is_in_narrow_valley(self, double fall) noexcept nogil:
        # Compare the curvature across x, in any direction, with the one that has ended a fall of this depth.
        cdef double rise
        cdef bint is_slope
        cdef int stream
        for stream in range(PROBES):
            rise = rise_at(self, PROBE, stream)
            if is_narrow(rise / (PROBE * PROBE), fall) and rise > 10 * noise(self.objective):
                is_slope = rise / SLOPE_SPREAD < 10 * rise_at(self, 0.1 * PROBE, stream) < rise * SLOPE_SPREAD
                if not is_slope:
                    return True
        return False

    cdef double blur_at(self, const double* z, double value) noexcept nogil:
        # Cancellation inside a callable, and a valley narrower than the spacing of floats, show only in this way.
        cdef Random random
        cdef double blur = 0
        cdef double* near = self.objective.trial
        cdef Py_ssize_t i, _
        seed_stream(&random, 0, 0)
        for _ in range(4):
            for i in range(self.n):
                near[i] = z[i] * (1 + 16 * DBL_EPSILON * (uniform(&random) - 0.5))
            clip(self.n, self.feasible.low, self.feasible.high, near)
            self.context.nfev += 1
            blur = max(blur, fabs(self.objective.value(near) - value))
        return blur if isfinite(blur) else 0


cdef double rise_at(RayTest test, double share, int stream) noexcept nogil:
    # The change of phi when each variable moves by up to this share of itself.
    cdef Random random
    cdef Py_ssize_t i
    seed_stream(&random, 0, stream)
    for i in range(test.n):
        test.point[i] = test.objective.x[i] * (1 + 2 * share * (uniform(&random) - 0.5))
    if not place(test):
        return 0
    test.context.nfev += 1
    return test.objective.value(test.point) - test.objective.f


cdef bint place(RayTest test) noexcept nogil:
    # Bring `point` into the set. So far out a projection may fail, which ends only the walk.
    test.feasible.project(test.point)
    if test.context.status == NUMERICAL_ERROR:
        test.context.status = RUNNING
        return False
    return test.context.status == RUNNING
