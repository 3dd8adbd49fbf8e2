"""What a solve may ask of a user's functions, and the parts of the solver against plain twins."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import dcx
from dcx._core.runtime.context import Context
from dcx._graph.calls import Call, Caller, Scheme
from dcx._judge.face import Face
from dcx._restating.composing import compose
from dcx._solve.job import Job
from dcx._solve.sequential.curvature import RecentCurvature, WholeCurvature
from dcx._solve.sequential.walk import Walk
from dcx.functions import Convex, L1Norm, Max, Smooth, SquaredNorm
from twins.saddles import CURVED_SETS, Case


class Recorded:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.function(x)


@pytest.mark.parametrize("has_derivatives", [True, False])
@pytest.mark.parametrize("others", [[], [LinearConstraint([1, 1, 0], ub=1.2)], [SquaredNorm() <= 1.1]])
def test_no_point_is_asked_twice_or_outside_the_bounds(others, has_derivatives):
    fun, jac, row, normal = map(Recorded, (rosen, rosen_der, lambda x: x[0] ** 2 + x[1], lambda x: [2 * x[0], 1, 0]))
    constraint = NonlinearConstraint(row, 0, 1, normal if has_derivatives else "2-point")
    arguments = {"jac": jac if has_derivatives else None, "bounds": [(-1, 0.6), (0, 1), (0.3, 1)]}
    result = minimize(fun, [-2, 2, 0], method=dcx.scipy_method, constraints=[constraint, *others], **arguments)
    assert result.success and (result.nfev, result.njev) == (len(fun.points), len(jac.points))
    assert result.jac == pytest.approx(rosen_der(result.x), abs=1e-6)
    for points in (fun.points, jac.points, row.points, normal.points):
        assert len(set(points)) == len(points)
        assert all(-1 <= a <= 0.6 and 0 <= b <= 1 and 0.3 <= c <= 1 for a, b, c in points)


@pytest.mark.parametrize("maxiter", [0, 1, 4])
def test_maxiter_bounds_the_work_and_the_best_point_comes_back(maxiter):
    ball, seen = NonlinearConstraint(lambda x: x @ x, 0, 4, lambda x: 2 * x), [np.zeros(5)]
    arguments = {"constraints": ball, "options": {"maxiter": maxiter}, "callback": seen.append}
    result = minimize(rosen, seen[0], jac=rosen_der, method=dcx.scipy_method, **arguments)
    assert (result.status, result.nit) == (dcx.Status.ITERATION_LIMIT, maxiter) and result.nfev <= 1 + 4 * maxiter
    assert result.fun == rosen(result.x) == min(rosen(x) for x in seen if x @ x <= 4)


@pytest.mark.parametrize("region", CURVED_SETS)
def test_no_end_is_a_strict_saddle(region):
    for seed in range(15):
        case = Case(seed, region)
        assert case.least_curvature(case.solve("gradient")[0]) > -1e-4, seed


def test_a_subtracted_maximum_may_hold_callables():
    pieces = Convex(lambda x: abs(x[0]), lambda x: np.sign(x) * [1, 0]), L1Norm().compose([[0, 3]])
    assert dcx.minimize(SquaredNorm() - Max(*pieces), [0.1, 0.1]).fun == pytest.approx(-2.25)


def test_a_smooth_callable_beside_a_kinked_block():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((8, 4)), rng.standard_normal(8)
    hidden, kinks = Smooth(lambda x: np.sum((x - 1) ** 2), lambda x: 2 * (x - 1)), L1Norm().compose(A, b)
    exact = dcx.minimize(SquaredNorm().compose(np.eye(4), -np.ones(4)) + kinks)
    result = dcx.minimize(hidden + kinks, np.zeros(4))
    assert result.stationarity == "d-stationary" and result.x == pytest.approx(exact.x, abs=1e-6) and result.nfev < 10


@pytest.mark.parametrize(("scheme", "error"), [(Scheme.FORWARD, 1e-6), (Scheme.CENTRAL, 1e-8)])
def test_differences_keep_to_the_bounds(scheme, error):
    low, high, x = np.array([0, 0, -1, 2.0]), np.array([1, 1, 1, 2.0]), np.array([0, 1, 0.5, 2])
    fun = Recorded(np.exp)
    rows = Caller(Call(fun, None, ("", ""), (4,)), 4).jacobian(x, low, high, scheme, 1.0)
    assert rows == pytest.approx(np.diag(np.exp(x) * (low < high)), abs=error)
    assert (np.min(fun.points, axis=0) >= low).all() and (np.max(fun.points, axis=0) <= high).all()


@pytest.mark.parametrize("kind", [WholeCurvature, RecentCurvature])
def test_curvature_meets_the_last_step_and_stays_positive(kind):
    rng = np.random.default_rng(0)
    root, curvature = rng.standard_normal((6, 6)), kind(rng.uniform(0.1, 10, 6), 1.0)
    for step in rng.standard_normal((15, 6)):
        curvature.absorb(step, change := root @ step @ root, 0.0)
        assert curvature.times(step) == pytest.approx(change)
        curvature.learn(step, rng.standard_normal(6))
        matrix = np.array([curvature.times(axis) for axis in np.eye(6)])
        assert matrix == pytest.approx(matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_a_face_projects_as_the_pseudoinverse_does(store):
    rng = np.random.default_rng(0)
    rows, scales, v, is_free = (
        rng.standard_normal((3, 7)),
        rng.uniform(1, 9, 7),
        rng.standard_normal(7),
        np.arange(7) > 1,
    )
    rows = np.vstack([rows, rows[0] - rows[1]])
    face, scaled = Face(store(rows), is_free, scales), rows * scales * is_free
    along, weights = face.split(v)
    assert along == pytest.approx(v * is_free - np.linalg.pinv(scaled) @ scaled @ v, abs=1e-9)
    assert along + weights @ scaled == pytest.approx(v * is_free, abs=1e-9)
    assert face.lift(scaled @ v) == pytest.approx(v * is_free - along, abs=1e-9)


def chain(n, store):
    data, i = np.random.default_rng(0).standard_normal(n), np.arange(n - 1)
    pairs = np.eye(n)[i] + np.eye(n)[i + 1]
    problem = dcx.Problem(lambda x: np.sum(np.cosh(x - data)), grad_g=lambda x: np.sinh(x - data))
    return problem, NonlinearConstraint(lambda x: pairs @ x**2, -np.inf, 1, lambda x: store(2 * pairs * x))


def test_the_sparse_model_agrees_with_the_graph():
    problem, discs = chain(120, sparse.csr_array)
    x = np.full(120, 0.6)
    composite = compose(Job(problem, (120,), "auto", (-0.1, 5), discs).statement, x, Context()).problem
    walk = Walk(composite, 1e-8, -1, None)
    walk.begin(composite.at(x))
    for step in np.random.default_rng(1).standard_normal((2, 120)):
        walk.curvature.learn(step, step * np.linspace(1, 3, 120))
    quick, plain = (model(walk.here, walk.curvature, walk.box) for model in (walk.model._by_guesses, walk.blocks.step))
    assert quick.end.x == pytest.approx(plain.end.x, abs=1e-6)
    assert quick.multipliers == pytest.approx(plain.multipliers, abs=1e-5) and quick.multipliers.any()


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_a_large_problem_meets_the_conditions_for_a_minimum(store):
    problem, discs = chain(150, store)
    result = dcx.minimize(problem, np.zeros(150), constraints=discs)
    assert result.stationarity == "d-stationary" and result.nfev < 40 and result.maxcv < 1e-8
    assert np.abs(problem._callables[2](result.x) + result.multipliers @ discs.jac(result.x)).max() < 1e-5
    assert (result.multipliers >= 0).all() and abs(result.multipliers @ (discs.fun(result.x) - 1)) < 1e-6
