"""The nearly active pieces of h, for PRA: one choice from each maximum, with gaps that add up to at most eps."""

from libc.math cimport INFINITY

from dcx._core.objectives.blocks.term cimport Term
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport copy

cdef enum:
    MAX_COMBINATIONS = 1 << 12  # beyond one piece for each option


cdef class PieceList(Workspace):
    def __init__(self, Py_ssize_t n, list terms):
        cdef Term term
        cdef Py_ssize_t options = 0
        cdef double combinations = 1
        for term in terms:
            options += term.n_options
            combinations *= 2.0 ** min(term.n_options, 64) if term.options_combine else max(term.n_options, 1)
        self.n = n
        self.capacity = <Py_ssize_t> min(combinations, <double> (options + MAX_COMBINATIONS))
        self.pieces = <Piece*> self.allocate(self.capacity, sizeof(Piece))
        self.first_gradient = self.doubles(n)

    cdef bint extend(self, void* term, double eps) noexcept nogil:
        cdef Py_ssize_t option, parent, n_parents = self.count
        cdef double gap
        for option in range((<Term> term).n_options):
            gap = -(<Term> term).weight * (<Term> term).gap(option)
            if not gap <= eps or gap == INFINITY:
                continue
            if (<Term> term).options_combine:
                n_parents = self.count
            if stopped((<Term> term).context):
                return False
            for parent in range(n_parents):
                if self.pieces[parent].gap + gap <= eps:
                    if self.count == self.capacity:
                        return False
                    self.pieces[self.count] = Piece(parent, term, option, self.pieces[parent].gap + gap)
                    self.count += 1
        return True

    cdef void gradient(self, Py_ssize_t i, double* u) noexcept nogil:
        copy(self.n, self.first_gradient, u)
        while i > 0:
            (<Term> self.pieces[i].term).add_swap(self.pieces[i].option, -(<Term> self.pieces[i].term).weight, u)
            i = self.pieces[i].parent
