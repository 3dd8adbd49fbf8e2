"""The method of Pang, Razaviyayn and Alvarado, for h a maximum of smooth convex pieces."""

from libc.math cimport fabs, isfinite

from dcx._core.judge.descent_test cimport DESCENT, NO_DESCENT, UNDECIDED, Verdict
from dcx._core.judge.findings cimport CRITICAL, D_STATIONARY
from dcx._core.judge.rounding cimport added_noise
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.boost cimport Boost
from dcx._core.methods.convex_model cimport ConvexModel
from dcx._core.methods.line_search cimport LineSearch
from dcx._core.methods.method cimport BOOST_MOVE, DC_MOVE, POLL_MOVE, STAYED, Method, Move
from dcx._core.methods.poll cimport Poll
from dcx._core.objectives.objective cimport move_to, noise
from dcx._core.runtime.context cimport RUNNING, stopped

cdef double NEAR_PIECE = 0.05  # of the size of g and h: the default eps, wide enough to see a rival piece
# Each piece costs a convex problem, and by default they get no more than a few times what a poll would take.
cdef Py_ssize_t BASE_PIECES = 64, PIECES_A_VARIABLE = 4


cdef class PiecewiseDCA(Method):
    cdef ConvexModel model
    cdef Boost boost  # both None where eps = 0, which is the plain proximal DCA
    cdef Poll poll
    cdef double eps  # negative for a share of the objective's magnitude
    cdef double* z
    cdef double* best

    def __init__(self, Scales scales, double eps, double proximal):
        self.model = ConvexModel(scales, True, proximal)
        if eps != 0:
            self.boost = Boost(scales)
            self.poll = Poll(scales, LineSearch(scales, 0))
        self.eps = eps
        self.z = self.doubles(self.n)
        self.best = self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        self.model.reset()
        if self.poll is not None:
            self.boost.reset()
            self.poll.reset()

    cdef Move step(self) noexcept nogil:
        cdef double gain = self.objective.f
        cdef Py_ssize_t i
        if self.find_best_piece():
            # A proximal step is no longer than the slope, so on a gentle one it would crawl without the boost.
            for i in range(self.n):
                self.z[i] = self.best[i] - self.objective.x[i]
            gain -= move_to(self.objective, self.best)
            return BOOST_MOVE if self.boost is not None and self.boost.search(self.z, gain) else DC_MOVE
        cdef Verdict verdict = UNDECIDED
        if self.poll is not None and self.context.status == RUNNING:
            verdict = self.poll.search(False)
        if verdict == DESCENT:
            return POLL_MOVE
        self.finish(D_STATIONARY if verdict == NO_DESCENT else CRITICAL)
        return STAYED

    cdef bint find_best_piece(self) noexcept nogil:
        # Take a proximal DC step for each nearly active piece. True if the best, left in `best`, is progress.
        cdef double eps = self.eps if self.eps >= 0 else NEAR_PIECE * self.objective.magnitude
        cdef double least = self.objective.f - noise(self.objective), score, square, distance, best_distance = 0
        cdef Py_ssize_t piece, i, count = self.objective.find_pieces(eps)
        cdef Py_ssize_t most = BASE_PIECES + PIECES_A_VARIABLE * self.n
        while (count < 0 or (self.eps < 0 and count > most)) and eps > max(noise(self.objective), 1e-300):
            eps *= 0.25
            count = self.objective.find_pieces(eps)
        for piece in range(max(count, 1)):
            if count > 0:
                self.objective.piece_gradient(piece, self.model.u)
            else:  # too many are exactly active; the poll covers the rest
                self.objective.subgradient(self.model.u)
            self.model.solve(self.z)
            if stopped(self.context):
                return False
            square = distance = 0
            for i in range(self.n):
                square += (self.z[i] - self.objective.x[i]) ** 2
                distance = max(distance, fabs(self.z[i] - self.objective.x[i]))
            self.context.nfev += 1
            score = self.objective.value(self.z) + 0.5 * self.model.proximal * square
            score += added_noise(self.scales, self.objective.value_magnitude, self.objective.magnitude)
            if score < least and isfinite(score):
                least, best_distance = score, distance
                self.z, self.best = self.best, self.z
        return best_distance > max(self.scales.tol * self.scales.unit, self.scales.rounding)
