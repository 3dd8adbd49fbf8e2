"""The runner of a job with a limit on nonzeros."""

from collections.abc import Callable
from itertools import combinations
from math import comb, isfinite

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.methods.method import Move
from dcx._core.runtime.context import Context
from dcx._solve.cardinality.certificate import without_dust
from dcx._solve.cardinality.differences import Differences
from dcx._solve.cardinality.faces import MOST_LISTED, Faces
from dcx._solve.cardinality.model import FAR, Model
from dcx._solve.certificate import Certificate
from dcx._solve.job import Job
from dcx._solve.outer import USABLE, End, OuterRunner, is_lower
from dcx._solve.runner import Ending, MakeDescent, Observer
from dcx.functions._derivatives import Indices, read_derivatives
from dcx.functions._expression import Function
from dcx.methods._settings import DEFAULT_TOL

# Where the model is not exact, so many single exchanges are tried on the objective itself before the search ends.
_TRIED_EXCHANGES = {"fast": 2, "default": 24, "thorough": 24}
# The descent without the limit only suggests a support.
_RELAXED_ITERATIONS = 300
# A descent takes over from a model that falls without end at this many times the size of the best point.
_WELL_OUT = 1e3


class _Finished(Exception):
    """A limit, the callback or a fall without end has ended the solve."""


class CardinalityRunner(OuterRunner):
    """An iteration is a descent on one face that ends lower than the best point."""

    method = "exchanges"

    def __init__(
        self,
        job: Job,
        context: Context,
        observer: Observer | None,
        make_descent: MakeDescent,
        certify: Callable[[Job, FloatArray, float, Context], Certificate],
    ) -> None:
        super().__init__(context, job.maxiter, observer)
        self._make_descent, self._certify = make_descent, certify
        self._job, self._faces = job, Faces(job)
        problem = job.statement.problem
        if isinstance(problem, Function) and job.needs_graph:
            self.objective = problem._plan.for_values(context, job.shape)
        else:
            self.objective = problem._compile(context, job.shape, False)
        n, low, high = self._faces.n, self._faces.low, self._faces.high
        self._source = read_derivatives(job.statement.problem, n) or Differences(self.objective, context, low, high)
        self._is_empty = self._faces.are_plainly_empty()
        self._kept_model: Model | None = None

    def run(self, x0: FloatArray | None) -> End:
        return self._solve(np.zeros(self._faces.n) if x0 is None else x0.ravel(), x0 is None)

    def _run_one_of_many(self, x0: FloatArray | None, seed: int, index: int) -> End:
        self.context.use_stream(seed, index)
        if x0 is not None or index == 0:
            return self.run(x0)
        rng, low, high = np.random.default_rng(self.context.draw_seed()), self._faces.low, self._faces.high
        x = np.clip(0, low, high) + np.where(high > 0, 1, -1) * np.abs(rng.standard_normal(low.size))
        x[(low < 0) & (rng.random(low.size) < 0.5)] *= -1
        return self._solve(x, False)

    def _solve(self, start: FloatArray, is_default: bool) -> End:
        self._best = End(self._faces.truncate(start), np.nan, Status.INFEASIBLE, 0, 0, 0)
        self._nit = self._nfev = 0
        self._has_doubt = False
        try:
            if not self._is_empty:
                self._begin(start, is_default)
                self._exchange()
        except _Finished:
            pass
        x, ending = self._best.x, Ending(True, {})
        if self._best.status == Status.CONSTRAINTS_NOT_MET or np.isnan(self._best.fun):
            ending = Ending(False, {"maxcv": self._faces.violation(x) if isfinite(self._best.fun) else np.nan})
        return self._best._replace(x=x.reshape(self._job.shape), nit=self._nit, nfev=self._nfev, ending=ending)

    @property
    def _is_feasible(self) -> bool:
        return not np.isnan(self._best.fun)

    def _finish(self, status: int) -> None:
        self._best = self._best._replace(status=status, stationarity=0)
        raise _Finished

    def _check_time(self) -> None:
        if not self.context.resume():
            self._finish(Status.TIME_LIMIT)

    def _begin(self, start: FloatArray, is_default: bool) -> None:
        """Descend on the face of the start, and under rows, on that of the largest entries without the limit."""
        x = self._best.x
        if not (x.any() or self._faces.has_rows):
            self._set_out(x)
        elif not (is_default and self._faces.has_rows):
            self._descend(x, np.flatnonzero(x))
        if self._faces.has_rows and not self._is_feasible:
            whole = self._faces.whole().job
            whole.maxiter = _RELAXED_ITERATIONS
            relaxed = self._run(whole, None if is_default else start)
            if relaxed.status == Status.INFEASIBLE:
                self._finish(Status.INFEASIBLE)
            if np.isfinite(relaxed.x).all():
                x = self._faces.truncate(relaxed.x.ravel())
                self._best = self._best._replace(x=x)
                self._descend(x, np.flatnonzero(x))

    def _exchange(self) -> None:
        """Move to better faces until none is found, and the test for d-stationarity shows none either."""
        is_exact = self._source.is_quadratic
        while True:
            self._check_time()
            model = self._model()
            found = self._within_reach(model.search(self._best.x, self._job.effort != "fast"))
            if not self._is_feasible:  # the model's point breaks the rows least
                self._best = self._best._replace(x=found)
            has_moved = self._descend(found if is_exact else self._best.x, np.flatnonzero(found))
            if has_moved and not is_exact:
                continue
            # An exact model has already ruled out every exchange, if the descent bears it out.
            is_borne_out = is_exact and self._is_feasible and np.array_equal(found != 0, self._best.x != 0)
            if not is_borne_out:
                supports = model.single_exchanges(self._best.x, _TRIED_EXCHANGES[self._job.effort])
                if any(self._descend(self._best.x, support) for support in supports):
                    continue
            if not (self._test() if self._is_feasible else self._try_every_face()):
                return

    def _model(self) -> Model:
        """The model at the best point. That of a quadratic is the same everywhere, and is kept."""
        if self._kept_model is None or not self._source.is_quadratic:
            self._kept_model = Model(self._faces, self._source, self.context, self._best.x)
        return self._kept_model

    def _within_reach(self, x: FloatArray) -> FloatArray:
        if (size := np.abs(x).max()) < FAR:
            return x
        return self._faces.truncate(x * (_WELL_OUT * max(np.abs(self._best.x).max(), 1.0) / size))

    def _descend(self, x: FloatArray, support: Indices) -> bool:
        """Descend on a face from the point nearest to x. True if the end is the new best point."""
        face = self._faces.face(support)
        start = face.narrow(x)
        if not self._is_feasible:
            region = face.job.statement.region
            try:
                start = start if region is None else region.project(start)
            except ValueError:  # the face is empty
                return False
            except ArithmeticError:  # it may not be
                self._has_doubt = True
                return False
            self._set_out(face.widen(start))
        if self._nit == self._maxiter:
            self._finish(Status.ITERATION_LIMIT)
        end = self._run(face.job, start)
        return self._accept(end._replace(x=face.widen(end.x)))

    def _run(self, job: Job, start: FloatArray | None) -> End:
        end = End(*self._make_descent(job, self.context).run(start))
        self._nfev += end.nfev
        return end

    def _set_out(self, x: FloatArray) -> None:
        """Take the first feasible point as the start."""
        fun = self.objective(x)
        self._nfev += 1
        self._best = End(x, fun, Status.CONVERGED, 0, 0, 0)
        if not isfinite(fun):
            self._finish(BAD_START)
        self._show(self._best, 0, Move.STAYED)

    def _accept(self, end: End) -> bool:
        self._last_status = end.status
        has_value = end.is_trusted and end.status in (*USABLE, Status.NUMERICAL_ERROR)
        if end.status == Status.UNBOUNDED or (has_value and is_lower(end.fun, self._best.fun)):
            self._nit += 1
            self._best = self._show(end, self._nit)
            if self._best.status not in (Status.CONVERGED, Status.NUMERICAL_ERROR):
                raise _Finished
            return True
        self._check_time()
        return False

    def _test(self) -> bool:
        """Decide whether the best point is d-stationary. True if that has led to a lower point instead."""
        x, tol = self._best.x, DEFAULT_TOL if self._job.tol is None else self._job.tol
        nonzero = without_dust(self._faces, x, tol) != 0
        if nonzero.sum() == self._faces.k and self._best.stationarity:  # the descent has tested the only face
            return False
        self._check_time()
        try:
            found = self._certify(self._job, x, tol, self.context)
        except ValueError:
            self._check_time()  # a test that is cut short finds no value at x
            raise
        self._check_time()
        self._best = self._best._replace(stationarity=Finding.D_STATIONARY if found.stationary else 0)
        if found.direction is None:
            return False
        if self._descend(x, np.flatnonzero(nonzero | (found.direction.ravel() != 0))):
            return True
        if self._last_status != Status.CONVERGED:
            self._finish(Status.NUMERICAL_ERROR)
        return False

    def _try_every_face(self) -> bool:
        """No feasible point is known. True if one is found, where the faces are few enough to list."""
        forced, others = np.flatnonzero(self._faces.forced), np.flatnonzero(~self._faces.forced)
        room = self._faces.k - forced.size
        are_few = comb(others.size, room) <= MOST_LISTED
        for added in combinations(others, room) if are_few else ():
            self._check_time()
            self._descend(self._best.x, np.union1d(forced, added).astype(np.intp))
            if self._is_feasible:
                return True
        if self._has_doubt or not are_few:
            self._best = self._best._replace(fun=self.objective(self._best.x), status=Status.CONSTRAINTS_NOT_MET)
        return False
