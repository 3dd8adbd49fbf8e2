"""The scales of a solve.

A problem rarely states its units. Trial steps come from the distance travelled, which follows a shift or a change of
scale. The resolution comes from x alone, so that `certify` and the methods agree, and errs towards being too fine.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite

from dcx._core.runtime.vectors cimport copy

# The origin has no size to take a resolution from. Probes grow until they learn something, so too fine only costs time.
cdef double SIZE_AT_ORIGIN = 1e-12
cdef double TRAVELLED = 1e-4  # of the unit: a shorter way says nothing about the problem's length
cdef double STANDS_FOR_INFINITY = 1e6  # bounds this many times wider than x is large
cdef double LEAST_REACH = 1e4  # rounding errors
cdef double SAFE_SIZES = 2.5  # enough to flip the sign of x
# A point that meets its rows only to rounding is too low by that times their multipliers, for which this allows.
cdef double ROW_MARGIN = 1e4


cdef class Scales(Workspace):
    def __init__(self, Objective objective not None, FeasibleSet feasible not None, double tol):
        if objective.n != feasible.n:
            raise ValueError(f"the problem has {objective.n} variables, but the feasible set has {feasible.n}")
        self.objective = objective
        self.feasible = feasible
        self.context = objective.context
        self.tol = tol
        self.origin = self.doubles(objective.n)
        self.row_margin = 1 if feasible.is_box else ROW_MARGIN
        self.kept = self.doubles(objective.n)
        objective.low = feasible.low
        objective.high = feasible.high
        cdef Py_ssize_t i
        if feasible.low != NULL:
            for i in range(objective.n):
                if isfinite(feasible.high[i] - feasible.low[i]):
                    self.width = max(self.width, feasible.high[i] - feasible.low[i])

    cdef void reset(self) noexcept nogil:
        copy(self.objective.n, self.objective.x, self.origin)
        self.travelled = self.peak = 0
        self.relied_on_values = False
        self.measure()

    cdef void measure(self) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef double size = 0, travelled = self.travelled, length = self.objective.length
        cdef Py_ssize_t i
        for i in range(self.objective.n):
            size = max(size, fabs(x[i]))
            travelled = max(travelled, fabs(x[i] - self.origin[i]))
        self.size = size
        self.travelled = travelled
        self.peak = max(self.peak, size)
        self.rounding = 16 * DBL_EPSILON * size
        if length > 0:
            self.reach = self.unit = length
        else:
            self.unit = min(1.0, self.peak) if self.peak > 0 else SIZE_AT_ORIGIN
            length = min(1.0, size) if size > 0 else SIZE_AT_ORIGIN
            if travelled > TRAVELLED * self.unit:
                self.reach = travelled
            elif 0 < self.width < STANDS_FOR_INFINITY * max(1.0, size):
                self.reach = self.width
            else:
                self.reach = self.unit if self.peak > 0 else 1.0
        self.reach = max(self.reach, LEAST_REACH * self.rounding)
        self.safe_step = SAFE_SIZES * max(size, min(self.width, 1.0))
        self.radius = max(self.tol * length, self.rounding, 1e-300)


cdef class Part(Workspace):
    def __cinit__(self, Scales scales not None, *args, **kwargs):
        self.scales = scales
        self.objective = scales.objective
        self.feasible = scales.feasible
        self.context = scales.context
        self.n = scales.objective.n
