from dcx._core.objectives.objective cimport Objective

# g at any z, with its l1 term, and a subgradient unless `slope` is NULL. The objective must have SPLIT.
cdef double convex_side(Objective objective, const double* z, double* slope) noexcept nogil

# A subgradient of h at any z. The objective's point and value stay.
cdef void concave_slope(Objective objective, double* z, double* slope) noexcept nogil
