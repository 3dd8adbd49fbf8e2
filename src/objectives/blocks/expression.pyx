"""The objective of a sum of building blocks."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt

from dcx._core.geometry.direction cimport Direction, coordinate
from dcx._core.objectives.blocks.scalars cimport abs_change, abs_slope, huber, huber_change, huber_slope
from dcx._core.objectives.blocks.profile cimport Breakpoint, add_abs, add_huber, parabola_minimum, profile_minimum
from dcx._core.objectives.objective cimport move_to, suspect_axis
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context

from dcx._core.objectives.blocks.norm_terms import L1Term


cdef class Separable:
    """The unchanging coefficients of the separable terms."""

    def __init__(
        self, double constant, linear, double g_squares, double h_squares, double g_abs, l1, double h_abs,
        double h_huber, double delta,
    ):
        self.coefficients = Coefficients(constant, NULL, g_squares, h_squares, h_abs, h_huber, delta)
        self.g_abs, self.l1, self.linear = g_abs, l1, linear
        self.size = -1
        if linear is not None:
            self.size = len(linear)
            self.coefficients.linear = doubles_of(linear, self.size)


cdef class Stepper(Workspace):
    cdef void reset(self) noexcept nogil:
        pass

    cdef void step(self, Expression expression, double* y) noexcept nogil:
        pass

    cdef bint explore(self, Expression expression) noexcept nogil:
        return False


cdef class Expression(Objective):
    def __init__(
        self, Context context, Py_ssize_t n, unsigned features, Separable separable not None, list terms not None
    ):
        Objective.__init__(self, context, n, features)
        if separable.size not in (-1, n):
            raise ValueError(f"the expression takes {separable.size} variables, not {n}")
        self.separable = separable
        self.own = separable.coefficients
        cdef Py_ssize_t i
        cdef double* l1
        cdef const double* weights = NULL if separable.l1 is None else doubles_of(separable.l1, n)
        if separable.g_abs > 0 or weights != NULL:
            self.l1 = l1 = self.doubles(n)
            for i in range(n):
                l1[i] = separable.g_abs + (0 if weights == NULL else weights[i])
        self.has_kinks = self.l1 != NULL or self.own.h_abs > 0 or self.own.h_huber > 0
        self.profile.capacity = n * ((self.l1 != NULL or self.own.h_abs > 0) + 2 * (self.own.h_huber > 0))

        self.term_list = terms
        self.n_terms = len(terms)
        self.terms = <void**> self.allocate(self.n_terms, sizeof(void*))
        self.changes = self.doubles(self.n_terms)
        self.g_is_quadratic = self.g_has_profile = self.h_has_profile = True
        cdef Term term
        cdef Py_ssize_t last = self.n_terms
        for term in terms:
            adopt(self, term)
            if term.is_quadratic:
                self.terms[self.n_quadratic] = <void*> term
                self.n_quadratic += 1
                continue
            last -= 1
            self.terms[last] = <void*> term
            self.profile.capacity += term.max_breakpoints
            if term.in_h:
                self.h_has_profile &= term.max_breakpoints > 0
            else:
                self.g_has_profile &= term.max_breakpoints > 0
                self.g_is_quadratic = False
        self.profile.breakpoints = <Breakpoint*> self.allocate(self.profile.capacity, sizeof(Breakpoint))

    @property
    def has_coupled_quadratic_g(self):
        cdef Py_ssize_t i
        for i in range(self.n_quadratic):
            if not (<Term> self.terms[i]).in_h:
                return self.g_is_quadratic
        return False

    cdef double value(self, const double* z) noexcept nogil:
        cdef double part, total = separable_value(self, z, &self.value_magnitude)
        cdef Py_ssize_t i
        for i in range(self.n_terms):
            part = (<Term> self.terms[i]).weight * (<Term> self.terms[i]).value(z, NULL)
            total += part
            self.value_magnitude += fabs(part)
        return total

    def value_and_gradient(self, z, gradient):
        """phi at z. The array `gradient` receives that of one piece, without an l1 term in g."""
        cdef const double* point = doubles_of(z, self.n)
        cdef double* out = doubles_of(gradient, self.n)
        cdef double size, x, total
        cdef Py_ssize_t i
        with nogil:
            total = separable_value(self, point, &size)
            for i in range(self.n):
                x = point[i]
                out[i] = 2 * (self.own.g_squares - self.own.h_squares) * x - copysign(self.own.h_abs, x)
                out[i] += 0 if self.own.linear == NULL else self.own.linear[i]
                out[i] -= self.own.h_huber * huber_slope(x, self.own.delta)
            for i in range(self.n_terms):
                total += (<Term> self.terms[i]).weight * (<Term> self.terms[i]).value(point, out)
        self.context.raise_error()
        return total

    cdef void refresh(self) noexcept nogil:
        cdef Py_ssize_t i
        self.f = separable_value(self, self.x, &self.magnitude)
        for i in range(self.n_terms):
            (<Term> self.terms[i]).refresh()
            self.f += (<Term> self.terms[i]).weight * (<Term> self.terms[i]).f
            self.magnitude += fabs((<Term> self.terms[i]).weight) * (<Term> self.terms[i]).size
        self.fresh_magnitude, self.fresh_value = self.magnitude, self.f

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_terms):
            (<Term> self.terms[i]).reset()
        if self.explorer is not None:
            self.explorer.reset()

    cdef bint explore(self) noexcept nogil:
        return self.explorer is not None and self.explorer.explore(self)

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        cdef double total = self.own.constant, linear
        cdef Py_ssize_t i
        for i in range(self.n):
            linear = 0 if self.own.linear == NULL else self.own.linear[i]
            total += z[i] * (linear + self.own.g_squares * z[i])
            if gradient != NULL:
                gradient[i] = linear + 2 * self.own.g_squares * z[i]
        for i in range(self.n_terms):
            if not (<Term> self.terms[i]).in_h:
                total += (<Term> self.terms[i]).weight * (<Term> self.terms[i]).value(z, gradient)
        return total

    cdef void add_smooth_gradient(self, double factor, double* out) noexcept nogil:
        cdef double linear
        cdef Py_ssize_t i
        for i in range(self.n):
            linear = 0 if self.own.linear == NULL else self.own.linear[i]
            out[i] += factor * (linear + 2 * self.own.g_squares * self.x[i])
        for i in range(self.n_terms):
            if not (<Term> self.terms[i]).in_h:
                (<Term> self.terms[i]).add_gradient(factor * (<Term> self.terms[i]).weight, out)

    cdef void subgradient(self, double* u) noexcept nogil:
        write_subgradient(self, self.own.h_squares, self.own.h_huber, u)

    cdef void dc_step(self, double* y) noexcept nogil:
        if self.stepper is not None:
            self.stepper.step(self, y)
            return
        # g is separable: shrink by the l1 weight, divide by the curvature, and clip.
        cdef Py_ssize_t i
        cdef double pull, linear, threshold, excess, z
        write_subgradient(self, self.own.h_squares, self.own.h_huber, y)
        for i in range(self.n):
            linear = 0 if self.own.linear == NULL else self.own.linear[i]
            threshold = 0 if self.l1 == NULL else self.l1[i]
            pull = y[i] - linear
            excess = fabs(pull) - threshold
            if self.own.g_squares > 0:
                z = 0 if excess <= 0 else copysign(excess, pull) / (2 * self.own.g_squares)
            elif fabs(excess) <= 8 * DBL_EPSILON * (fabs(y[i]) + fabs(linear)):
                z = self.x[i] if threshold == 0 or self.x[i] * pull > 0 else 0
            else:
                z = 0 if excess < 0 else copysign(INFINITY, pull)
            if self.low != NULL:
                z = min(max(z, self.low[i]), self.high[i])
            if fabs(z) == INFINITY and self.own.g_squares == 0:
                suspect_axis(self, i, copysign(1, z))
                z = self.x[i]
            y[i] = z

    cdef void aim(self, const Direction* v) noexcept nogil:
        cdef double along_x = 0, linear = 0, squares = 0, w, rate, curvature
        cdef Py_ssize_t entry, i
        self.line = v[0]
        for entry in range(v.size):
            i, w = coordinate(v, entry), v.values[entry]
            along_x += w * self.x[i]
            squares += w * w
            if self.own.linear != NULL:
                linear += w * self.own.linear[i]
        self.line_squares = squares
        self.h_rate, self.h_curvature = -2 * self.own.h_squares * along_x, -2 * self.own.h_squares * squares
        self.rate = 2 * (self.own.g_squares - self.own.h_squares) * along_x + linear
        self.curvature = 2 * (self.own.g_squares - self.own.h_squares) * squares
        self.rate_size = fabs(self.rate - linear) + fabs(linear)
        for i in range(self.n_terms):
            (<Term> self.terms[i]).aim(v)
        for i in range(self.n_quadratic):
            rate = (<Term> self.terms[i]).weight * (<Term> self.terms[i]).rate
            curvature = (<Term> self.terms[i]).weight * (<Term> self.terms[i]).curvature
            self.rate += rate
            self.curvature += curvature
            self.rate_size += fabs(rate)
            if (<Term> self.terms[i]).in_h:
                self.h_rate += rate
                self.h_curvature += curvature

    cdef double difference(self, double t) noexcept nogil:
        return line_change(self, t, self.rate, self.curvature, True)

    cdef double change(self, double t) noexcept nogil:
        self.context.nfev += 1
        return line_change(self, t, self.rate, self.curvature, True)

    cdef void advance(self, double t) noexcept nogil:
        cdef double change = line_change(self, t, self.rate, self.curvature, True), before, moved, kept
        cdef Py_ssize_t entry, i
        cdef bint clipped = False
        for entry in range(self.line.size):
            i = coordinate(&self.line, entry)
            before = self.x[i]
            kept = moved = before + t * self.line.values[entry]
            if self.l1 != NULL and fabs(moved) <= 2 * DBL_EPSILON * fabs(before):
                kept = 0  # a step to a kink of g lands on it
            if self.low != NULL:
                kept = min(max(kept, self.low[i]), self.high[i])
                clipped |= fabs(kept - moved) > 16 * DBL_EPSILON * (fabs(before) + fabs(moved))
            self.x[i] = kept
        if clipped:
            move_to(self, self.x)
            return
        for i in range(self.n_terms):
            if i < self.n_quadratic:
                self.changes[i] = (<Term> self.terms[i]).change(t)
            (<Term> self.terms[i]).advance(t, self.changes[i])
            self.magnitude += fabs((<Term> self.terms[i]).weight * self.changes[i])
        # f now carries the rounding errors of the step as well as those it had.
        before = self.f
        self.f += change
        self.magnitude += fabs(change) + t * self.rate_size
        self.drifted = True
        if self.magnitude > 32 * fabs(self.f) and (
            self.magnitude > 1.5 * self.fresh_magnitude or 4 * fabs(self.f) < fabs(self.fresh_value)
        ):
            # Those of a distant start would drown the decreases that remain. Rounding must not make f rise.
            self.refresh()
            if change <= 0 and self.f > before:
                self.f = before

    cdef double slope(self, double radius) noexcept nogil:
        # A piece of h counts if it takes over within `radius` along this line.
        cdef double total = self.rate, size = self.rate_size, part, x, w
        cdef double reach = radius / sqrt(self.line_squares) if self.line_squares > 0 else 0
        cdef Py_ssize_t entry, i
        if self.has_kinks:
            for entry in range(self.line.size):
                i, w = coordinate(&self.line, entry), self.line.values[entry]
                x = self.x[i]
                part = self.own.h_abs * abs_slope(x + reach * w, w)
                part += self.own.h_huber * w * huber_slope(x, self.own.delta)
                total -= part
                size += fabs(part)
                if self.l1 != NULL:
                    total += self.l1[i] * abs_slope(x, w)
                    size += self.l1[i] * fabs(w)
        for i in range(self.n_quadratic, self.n_terms):
            part = (<Term> self.terms[i]).weight * (<Term> self.terms[i]).slope(reach)
            total += part
            size += fabs(part)
        return 0 if fabs(total) <= 4 * DBL_EPSILON * size < INFINITY else total

    cdef double best_step(self, double limit, double* change) noexcept nogil:
        return self.search(limit, self.rate, self.curvature, True, change)

    cdef double best_model_step(self, double limit, double rate, double curvature, double* change) noexcept nogil:
        return self.search(limit, rate + self.h_rate, curvature + self.h_curvature, False, change)

    cdef double search(self, double limit, double rate, double curvature, bint with_g, double* change) noexcept nogil:
        # Minimise the parabola plus the terms that are not quadratic: all of them, or all but g's smooth ones.
        cdef double t
        if self.n_terms == self.n_quadratic and not self.has_kinks and limit < INFINITY:
            return parabola_minimum(rate, curvature, limit, change)
        if curvature <= 0 and limit < INFINITY and self.l1 == NULL and (self.g_is_quadratic or not with_g):
            # The sum is concave, so one of the ends is least.
            t = limit
        elif self.h_has_profile and (self.g_has_profile or not with_g) and trace(self, limit, rate, curvature, with_g):
            t = profile_minimum(&self.profile, change)
            if t <= 0 or t == INFINITY or self.profile.count == 0:
                return t
        else:
            return -1
        change[0] = line_change(self, t, rate, curvature, with_g)
        if change[0] < 0:
            return t
        if change[0] != change[0]:
            return -1
        change[0] = 0
        return 0

    cdef int prepare_pieces(self) noexcept with gil:
        # Only PRA needs these, so they are made at its first step.
        try:
            terms = self.term_list
            if self.own.h_abs > 0:
                self.abs_term = L1Term(self.context, self.n, -self.own.h_abs, True, None, None)
                adopt(self, self.abs_term)
                terms = [*terms, self.abs_term]
            self.piece_list = PieceList(self.n, terms)
        except BaseException as error:
            self.context.fail(error)
            return -1
        return 0

    cdef Py_ssize_t find_pieces(self, double eps) noexcept nogil:
        cdef Py_ssize_t i
        if self.piece_list is None and self.prepare_pieces() < 0:
            return -1
        self.piece_list.count = 1
        self.subgradient(self.piece_list.first_gradient)
        if self.abs_term is not None and not self.piece_list.extend(<void*> self.abs_term, eps):
            return -1
        for i in range(self.n_quadratic, self.n_terms):
            if (<Term> self.terms[i]).in_h and not self.piece_list.extend(self.terms[i], eps):
                return -1
        return self.piece_list.count

    cdef void piece_gradient(self, Py_ssize_t i, double* u) noexcept nogil:
        self.piece_list.gradient(i, u)


cdef int adopt(Expression expression, Term term) except -1:
    if term.n != expression.n or term.owner != NULL:
        raise ValueError("a term belongs to one expression of its own size")
    term.owner = <void*> expression
    if term.matrix is None:
        term.y = expression.x
    return 0


cdef inline double separable_value(Expression expression, const double* z, double* size) noexcept nogil:
    cdef const Coefficients* own = &expression.own
    cdef double squares = 0, magnitudes = 0, linear = 0, linear_size = 0, l1 = 0, hubers = 0
    cdef Py_ssize_t i
    for i in range(expression.n):
        squares += z[i] * z[i]
        magnitudes += fabs(z[i])
        if own.linear != NULL:
            linear += own.linear[i] * z[i]
            linear_size += fabs(own.linear[i] * z[i])
        if expression.l1 != NULL:
            l1 += expression.l1[i] * fabs(z[i])
        if own.h_huber > 0:
            hubers += huber(z[i], own.delta)
    if own.g_squares == 0 and own.h_squares == 0:
        squares = 0  # it may have overflowed
    cdef double concave = own.h_abs * magnitudes + own.h_huber * hubers
    size[0] = fabs(own.constant) + linear_size + fabs(own.g_squares - own.h_squares) * squares + l1 + concave
    return own.constant + (linear + (own.g_squares - own.h_squares) * squares + (l1 - concave))


cdef inline double line_change(
    Expression expression, double t, double rate, double curvature, bint with_g
) noexcept nogil:
    cdef const Coefficients* own = &expression.own
    cdef const Direction* line = &expression.line
    cdef double total = t * (rate + 0.5 * curvature * t), step, weight
    cdef Py_ssize_t entry, i
    if expression.has_kinks:
        for entry in range(line.size):
            i, step = coordinate(line, entry), t * line.values[entry]
            weight = (0 if expression.l1 == NULL else expression.l1[i]) - own.h_abs
            total += weight * abs_change(expression.x[i], step)
            if own.h_huber > 0:
                total -= own.h_huber * huber_change(expression.x[i], step, own.delta)
    for i in range(expression.n_quadratic, expression.n_terms):
        if with_g or (<Term> expression.terms[i]).in_h:
            expression.changes[i] = (<Term> expression.terms[i]).change(t)
            total += (<Term> expression.terms[i]).weight * expression.changes[i]
    return total


cdef inline bint trace(Expression expression, double limit, double rate, double curvature, bint with_g) noexcept nogil:
    # Write the profile of the line. False if a term has none.
    cdef Profile* profile = &expression.profile
    cdef const Direction* line = &expression.line
    cdef Py_ssize_t entry, i
    cdef double weight
    profile.limit, profile.slope, profile.curvature, profile.count = limit, rate, curvature, 0
    profile.slope_size = expression.rate_size
    if expression.has_kinks:
        for entry in range(line.size):
            i = coordinate(line, entry)
            weight = (0 if expression.l1 == NULL else expression.l1[i]) - expression.own.h_abs
            if weight != 0:
                add_abs(profile, weight, expression.x[i], line.values[entry])
            if expression.own.h_huber > 0:
                add_huber(profile, -expression.own.h_huber, expression.x[i], line.values[entry], expression.own.delta)
    for i in range(expression.n_quadratic, expression.n_terms):
        if (with_g or (<Term> expression.terms[i]).in_h) and not (<Term> expression.terms[i]).add_profile(profile):
            return False
    return True
