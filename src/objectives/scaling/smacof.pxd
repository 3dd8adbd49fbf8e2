from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.runtime.lbfgs cimport Lbfgs
from dcx._core.runtime.memory cimport Workspace


cdef class BoostedSmacof(Workspace):
    # A point with its stress and gradient, and the boosted step from it.
    cdef Pairs pairs
    cdef Py_ssize_t size
    cdef const double* low  # bounds, or NULL
    cdef const double* high
    cdef double* inverse_curvature
    cdef double* x
    cdef double* gradient
    cdef double f
    cdef double* trial
    cdef double* trial_gradient
    cdef double trial_f
    cdef double falls[2]  # of the stress, in the last two steps

    cdef Lbfgs memory
    cdef double stretch  # the first trial step, which grows where the stress is concave
    cdef double* direction

    # The nested groups of a sparse table's `Graph`, which move as wholes in the first matrix. None for a full table.
    cdef Py_ssize_t n_groups
    cdef const Py_ssize_t* parents
    cdef const double* cuts
    cdef double* group_steps

    # Drop the memory of earlier steps, and read the curvature anew.
    cdef void forget(self) noexcept nogil

    # Move to z, which may be x, keeping the memory. False if the solve was stopped first: then nothing has changed.
    cdef bint jump(self, const double* z, bint finish) noexcept nogil

    # Write the minimiser of the separable majoriser at x within the bounds.
    cdef void majorise(self, double* y) noexcept nogil

    # By how much the majoriser falls in that step.
    cdef double promised(self) noexcept nogil

    # Find a lower `trial`, if there is one; accept() then moves there.
    cdef bint propose(self) noexcept nogil
    cdef void accept(self) noexcept nogil

    # Whether each of the last two steps gained less than this share of the stress.
    cdef bint slowed(self, double tolerance) noexcept nogil

    # Take steps until then.
    cdef void run(self, double tolerance, Py_ssize_t max_steps) noexcept nogil
