"""The runner of a job with a limit on nonzeros."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from math import comb, isfinite

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.methods.method import Move
from dcx._core.runtime.context import Context
from dcx._solve.cardinality.certificate import certify_on_faces, without_dust
from dcx._solve.cardinality.differences import Differences
from dcx._solve.cardinality.expansion import Expansion
from dcx._solve.cardinality.faces import MOST_LISTED, Faces
from dcx._solve.cardinality.model import FAR, Model
from dcx._solve.certificate import Certificate
from dcx._solve.job import Job
from dcx._solve.outer import USABLE, End, OuterRunner, is_lower
from dcx._solve.runner import Ending, MakeDescent, Observer
from dcx.functions._constraint import Constraint
from dcx.functions._derivatives import Derivatives, Indices, read_derivatives
from dcx.functions._expression import Function
from dcx.methods._settings import DEFAULT_TOL

# Where the model is not exact, so many single exchanges are tried on the objective itself before the search ends.
_TRIED_EXCHANGES = {"fast": 2, "default": 24, "thorough": 24}
# Kinks are rounded over these shares of a typical distance from them, in turn. Each model favours other supports.
_ROUNDINGS = (0.5, 0.15, 1.5)
# Where no face is known to meet the nonlinear constraints, one must lower their violation by this share to count. So
# many are tried one by one, since each failure takes long.
_NEARER, _MOST_LISTED_IF_NONLINEAR = 0.01, 100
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
        certify: Callable[..., Certificate],
    ) -> None:
        super().__init__(context, job.maxiter, observer)
        self._make_descent, self._certify = make_descent, certify
        self._job, self._faces = job, Faces(job)
        problem, n, low, high = job.statement.problem, self._faces.n, self._faces.low, self._faces.high
        has_kinks = isinstance(problem, Function) and (problem._plan.has_kink_in_g or problem._plan.l1_terms)
        if isinstance(problem, Function) and job.needs_graph:
            self.objective = problem._plan.for_values(context, job.shape)
        else:
            self.objective = problem._compile(context, job.shape, False)
        #: None where the problem is expanded anew at each point.
        self._source: Derivatives | Differences | None = None
        if not (has_kinks or job.statement.nonlinear):
            self._source = read_derivatives(problem, n) or Differences(self.objective, context, low, high)
        self._roundings = _ROUNDINGS if has_kinks or _has_kinked_constraint(job) else _ROUNDINGS[:1]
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
        self._has_doubt, self._least_violation = False, np.inf
        self._tried: set[bytes] = set()
        try:
            if not self._is_empty:
                self._begin(start, is_default)
                self._exchange()
        except _Finished:
            pass
        x, fields = self._best.x, self._best.ending.fields if self._best.ending else {}
        ending = Ending(True, {name: value for name, value in fields.items() if name != "method"})
        if self._best.status == Status.INFEASIBLE:
            ending = Ending(False, {"maxcv": np.nan})
        elif not self._is_feasible and self._best.status != BAD_START:
            self._best, ending = (
                self._best._replace(fun=self.objective(x)),
                Ending(False, {"maxcv": self._faces.violation(x)}),
            )
        return self._best._replace(x=x.reshape(self._job.shape), nit=self._nit, nfev=self._nfev, ending=ending)

    @property
    def _is_feasible(self) -> bool:
        return not np.isnan(self._best.fun)

    def _finish(self, status: int) -> None:
        self._best = self._with_finding(Finding.UNKNOWN)._replace(status=status)
        raise _Finished

    def _with_finding(self, finding: Finding) -> End:
        """The best end, without what its descent said of one face."""
        if (ending := self._best.ending) is not None:
            ending = ending._replace(fields={name: value for name, value in ending.fields.items() if name != "message"})
        return self._best._replace(stationarity=finding, ending=ending)

    def _check_time(self) -> None:
        if not self.context.resume():
            self._finish(Status.TIME_LIMIT)

    def _begin(self, start: FloatArray, is_default: bool) -> None:
        """Descend on the face of the start, and if that fails, on that of the largest entries without the limit."""
        x, is_coupled = self._best.x, self._faces.is_coupled
        if self._job.statement.nonlinear:  # the start need not meet them
            self._show(self._best._replace(fun=self._value_at_start(x)), 0, Move.STAYED)
        if not (x.any() or is_coupled):
            self._set_out(x)
        elif not (is_default and is_coupled):
            self._descend(x, np.flatnonzero(x))
        if is_coupled and not self._is_feasible:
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
        failures = turn = 0
        while True:
            self._check_time()
            if self._improve(self._roundings[turn % len(self._roundings)]):
                failures = 0
                continue
            failures, turn = failures + 1, turn + 1
            if failures >= len(self._roundings) and not (self._test() if self._is_feasible else self._try_every_face()):
                return

    def _improve(self, rounding: float) -> bool:
        """Try the faces that one model favours. False if a new model would favour no others."""
        is_exact, model = self._source is not None and self._source.is_quadratic, self._model(rounding)
        found = self._within_reach(model.search(self._best.x, self._job.effort != "fast"))
        if not self._is_feasible and self._least_violation == np.inf:  # the model's point breaks the rows least
            self._best = self._best._replace(x=found)
        if is_exact:
            self._descend(found, np.flatnonzero(found))
            # The model has already ruled out every exchange, if the descent bears it out.
            if self._is_feasible and np.array_equal(found != 0, self._best.x != 0):
                return False
        elif self._try(np.flatnonzero(found)):
            return True
        return any(map(self._try, model.single_exchanges(self._best.x, _TRIED_EXCHANGES[self._job.effort])))

    def _try(self, support: Indices) -> bool:
        """Descend on a face from the best point, unless an earlier exchange led there."""
        if (key := support.tobytes()) in self._tried:
            return False
        self._tried.add(key)
        return self._descend(self._best.x, support)

    def _model(self, rounding: float) -> Model:
        """The model at the best point. That of a quadratic is the same everywhere, and is kept."""
        x, ending = self._best.x, self._best.ending
        if self._source is None:
            multipliers = ending.fields.get("multipliers") if ending and self._is_feasible else None
            return Model(self._faces, Expansion(self._faces, self.context, x, multipliers, rounding), self.context, x)
        if self._kept_model is None or not self._source.is_quadratic:
            self._kept_model = Model(self._faces, self._source, self.context, x)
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
            if not self._job.statement.nonlinear:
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
        self._best = End(x, self._value_at_start(x), Status.CONVERGED, 0, 0, 0)
        self._show(self._best, 0, Move.STAYED)

    def _value_at_start(self, x: FloatArray) -> float:
        fun = self.objective(x)
        self._nfev += 1
        if not isfinite(fun):
            self._best = self._best._replace(x=x, fun=fun)
            self._finish(BAD_START)
        return fun

    def _accept(self, end: End) -> bool:
        self._last_status = end.status
        has_value = end.is_trusted and end.status in (*USABLE, Status.NUMERICAL_ERROR)
        is_better = has_value and (is_lower(end.fun, self._best.fun) or not self._is_feasible)
        if end.status == Status.UNBOUNDED or is_better:
            self._nit += 1
            self._best = self._show(end, self._nit)
            if self._best.status not in (Status.CONVERGED, Status.NUMERICAL_ERROR):
                raise _Finished
            return True
        self._check_time()
        if self._is_feasible:
            return False
        self._has_doubt = True  # a local method cannot show that nonlinear constraints are impossible
        violation = end.ending.fields.get("maxcv", np.nan) if end.ending else np.nan
        if is_nearer := violation < (1 - _NEARER) * self._least_violation:
            self._best, self._least_violation = self._best._replace(x=end.x), violation
        return bool(is_nearer)

    def _test(self) -> bool:
        """Have the best point certified. True if that has led to a lower point instead."""
        x, tol = self._best.x, DEFAULT_TOL if self._job.tol is None else self._job.tol
        nonzero = without_dust(self._faces, x, tol) != 0
        # With k nonzeros there is one face, and a DC method has ended with the poll that `certify` would make of it.
        is_polled = not self._job.needs_graph and self._best.stationarity == Finding.D_STATIONARY
        if is_polled and nonzero.sum() == self._faces.k:
            return False
        self._check_time()
        on_face = partial(self._certify, tol=tol, context=self.context)
        try:
            found = certify_on_faces(self._faces, x, tol, on_face, self.context.resume)
        except ValueError:
            self._check_time()  # a test that is cut short finds no value at x
            raise
        self._check_time()
        if found.stationary:
            self._best = self._with_finding(Finding.D_STATIONARY)._replace(status=Status.CONVERGED)
        elif self._best.status == Status.CONVERGED:
            self._best = self._with_finding(Finding.UNKNOWN)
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
        are_few = comb(others.size, room) <= (
            _MOST_LISTED_IF_NONLINEAR if self._job.statement.nonlinear else MOST_LISTED
        )
        for added in combinations(others, room) if are_few else ():
            self._check_time()
            self._descend(self._best.x, np.union1d(forced, added).astype(np.intp))
            if self._is_feasible:
                return True
        if self._has_doubt or not are_few:
            self._best = self._best._replace(status=Status.CONSTRAINTS_NOT_MET)
        return False


def _has_kinked_constraint(job: Job) -> bool:
    expressions = (part.expression for part in job.statement.nonlinear if isinstance(part, Constraint))
    return any(not term.block._is_smooth for expression in expressions for term in expression._flat[0])
