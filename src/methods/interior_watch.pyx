"""What Clarabel calls after each iteration. It is compiled, so that Ctrl-C is not raised inside Clarabel."""

from libc.math cimport INFINITY

from dcx._core.runtime.context cimport Context, stopped

cdef double GOOD = 1e-9  # an error from which rounding may keep the method from its tolerance
cdef int PATIENCE = 3  # iterations that do not halve it


cdef class InteriorWatch:
    cdef Context context
    cdef double least
    cdef int waited

    def __init__(self, Context context not None):
        self.context, self.least = context, INFINITY

    def __call__(self, progress):
        """Whether to stop."""
        cdef double error = max(progress.gap_rel, progress.res_primal, progress.res_dual)
        self.waited += 1
        if error < 0.5 * self.least:
            self.least, self.waited = error, 0
        return stopped(self.context) or self.is_at_rounding

    @property
    def is_at_rounding(self):
        return self.least <= GOOD and self.waited >= PATIENCE
