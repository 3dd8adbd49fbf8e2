from dcx._core.runtime.memory cimport Workspace


cdef struct Piece:
    # The piece `parent` with one more option taken.
    Py_ssize_t parent
    void* term
    Py_ssize_t option
    double gap  # below h


cdef class PieceList(Workspace):
    # The smooth pieces of a sum of maxima. Piece 0 is the one whose gradient the DC step takes.
    cdef Py_ssize_t n
    cdef Piece* pieces
    cdef Py_ssize_t count
    cdef Py_ssize_t capacity
    cdef double* first_gradient

    cdef bint extend(self, void* term, double eps) noexcept nogil  # False if there are too many
    cdef void gradient(self, Py_ssize_t i, double* u) noexcept nogil
