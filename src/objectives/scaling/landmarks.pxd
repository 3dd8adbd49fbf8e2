from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.runtime.memory cimport Workspace


cdef class Landmarks(Workspace):
    # A random sample of the objects, with a table of its own in which no pair is missing.
    cdef Pairs whole
    cdef Pairs sample
    cdef Py_ssize_t* members  # in rising order
    cdef Py_ssize_t* rank  # per object: its place among the members, or -1
    cdef float* paths  # per object, the shortest paths to the members over whole.length; NULL if no pair is missing
    cdef double guess_weight

    # A sample stands for one piece of the table, which holds the objects order[begin:end] of the last draw.
    cdef Py_ssize_t n_pieces, begin, end
    cdef Py_ssize_t* order

    cdef void draw(self, Py_ssize_t piece) noexcept nogil

    # Write the dissimilarities and weights between object i and the members.
    cdef void row(self, Py_ssize_t i, double* targets, double* weights) noexcept nogil
