cdef extern from "kernels/moves/scan.h" nogil:
    ctypedef struct Entrants "dcx_entrants":
        Py_ssize_t n
        const double* slopes
        const double* curvatures
        const double* least_curvatures
        const double* low
        const double* high

    ctypedef struct Kernels "dcx_scan_kernels":
        void (*add)(Py_ssize_t, double, const double*, double*) noexcept nogil
        void (*add_product)(Py_ssize_t, double, const double*, const double*, double*) noexcept nogil
        void (*subtract_rows)(Py_ssize_t, Py_ssize_t, const double*, const double*, double*) noexcept nogil
        void (*subtract_outer)(Py_ssize_t, Py_ssize_t, const double*, const double*, double*) noexcept nogil
        Py_ssize_t (*least_sum)(Py_ssize_t, const double*, double, const double*, const double*, double*) noexcept nogil
        Py_ssize_t (*best_entrant)(const Entrants*, const double*, double, double, double*) noexcept nogil
        bint (*may_gain)(const Entrants*, const double*, double, double, double) noexcept nogil

    const Kernels* dcx_pick_scan_kernels()
