"""At most k nonzeros, against a fit on every support."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, lsq_linear
from scipy.optimize import minimize as scipy_minimize

import dcx
from dcx import Status
from dcx._core.moves.exchange import Exchange
from dcx._core.runtime.context import Context
from dcx.functions import Exp, Huber, L1Norm, LargestK, LeastSquares, Linear, Logistic, Quadratic, SquaredNorm
from dcx.sets import Cardinality, Simplex


def regression(m, n, seed, correlation=0.8):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n)) @ np.linalg.cholesky(correlation ** np.abs(np.subtract.outer(*[np.arange(n)] * 2))).T
    return A, A[:, rng.choice(n, 4, replace=False)] @ rng.normal(size=4) + rng.normal(size=m)


def supports(n, k):
    return map(list, combinations(range(n), k))


def residual(A, b, support):
    return np.sum((A[:, support] @ np.linalg.lstsq(A[:, support], b, rcond=None)[0] - b) ** 2) / 2


def least_by_slsqp(problem, n, k, low=-np.inf, high=np.inf, rows=None):
    """For a convex problem."""
    least = np.inf
    for support in supports(n, k):
        E = np.eye(n)[:, support]
        own = [] if rows is None else [LinearConstraint(row @ E, lb, ub) for row, lb, ub in zip(*rows, strict=True)]
        found = scipy_minimize(
            lambda z, E=E: problem(E @ z), np.full(k, 0.3), method="SLSQP", bounds=Bounds(low, high), constraints=own,
            tol=1e-12,
        )  # fmt: skip
        least = min(least, found.fun) if found.success else least
    return least


def check(problem, k, least, others=(), **arguments):
    limits = {"constraints": [Cardinality(k), *others], "bounds": arguments.pop("bounds", None)}
    result = dcx.minimize(problem, rng=0, **limits, **arguments)
    assert result.success and result.stationarity == "d-stationary" and np.count_nonzero(result.x) <= k
    assert result.fun == pytest.approx(least, rel=1e-6, abs=1e-9) == problem(result.x)
    assert dcx.certify(problem, result.x, **limits)
    return result


def test_the_set():
    two = pickle.loads(pickle.dumps(Cardinality(2)))
    assert repr(two) == "Cardinality(2)" and two.project([[1, -3], [2, 1]]).tolist() == [[0, -3], [2, 0]]
    assert two.contains([1, 1e-12, 5]) and not two.contains([1, 1e-12, 5], tol=0)
    assert len(two.directions([1, 0, 5])) == 4 and len(two.directions([1, 0, 0])) == 6
    for bad, error in ((0, ValueError), (1.5, TypeError)):
        with pytest.raises(error, match="k must be"):
            Cardinality(bad)


@pytest.mark.parametrize(("m", "n", "k"), [(30, 12, 1), (30, 12, 4), (9, 13, 3), (20, 9, 8), (20, 9, 20), (3, 8, 5)])
@pytest.mark.parametrize("seed", range(2))
def test_least_squares(m, n, k, seed):
    A, b = regression(m, n, seed)
    check(LeastSquares(A, b), k, min(residual(A, b, support) for support in supports(n, min(k, n))))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_no_exchange_helps_among_many_columns(form):
    A, b = regression(40, 150, 0)
    result = dcx.minimize(LeastSquares(form(A), b), constraints=Cardinality(5), rng=0)
    support = set(np.flatnonzero(result.x))
    others = (residual(A, b, list(support - {i} | {j})) for i in support for j in range(150))
    assert result.fun == pytest.approx(min(others))


def test_repeated_zero_and_badly_scaled_columns():
    A, b = regression(25, 8, 1)
    least = min(residual(A, b, support) for support in supports(8, 3))
    check(LeastSquares(np.hstack([A, A[:, :4], np.zeros((25, 2))]) * np.logspace(-5, 5, 14), b), 3, least)


@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.3, 0.5), (-1e20, 1e20)])
def test_bounds(bounds):
    A, b = regression(20, 9, 2)
    least = min(lsq_linear(A[:, support], b, bounds, "bvls").cost for support in supports(9, 3))
    check(LeastSquares(A, b), 3, least, bounds=bounds)


def test_a_bound_that_leaves_out_zero_takes_a_place():
    A, b = regression(20, 7, 3)
    low = np.array([0.5, *[-np.inf] * 6])
    fits = (lsq_linear(A[:, s], b, (low[s], np.inf), "bvls") for s in supports(7, 2) if 0 in s)
    check(LeastSquares(A, b), 2, min(fit.cost for fit in fits), bounds=Bounds(low, np.inf))


@pytest.mark.parametrize("cap", [1, 0.4, 1 / 3])
def test_portfolio(cap):
    rng = np.random.default_rng(4)
    returns = rng.normal(size=(30, 8)) + rng.normal(size=(30, 1))
    problem = Quadratic(np.cov(returns.T), -0.2 * rng.random(8))
    least = least_by_slsqp(problem, 8, 3, 0, cap, (np.ones((1, 8)), [1], [1]))
    check(problem, 3, least, [Simplex(8)], bounds=(0, cap))


@pytest.mark.parametrize("seed", range(3))
def test_equalities_and_inequalities(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(3, 7)), np.array([1, 0.5, -np.inf]), np.array([1, 2, -0.2])
    problem = LeastSquares(*regression(15, 7, seed))
    check(problem, 3, least_by_slsqp(problem, 7, 3, -2, 2, rows), [LinearConstraint(*rows)], bounds=(-2, 2))


def test_a_concave_quadratic():
    A = np.random.default_rng(0).normal(size=(8, 8))
    problem = -Quadratic(A @ A.T)
    corners = 2.0 * (np.arange(8)[:, None] >> np.arange(3) & 1) - 1
    check(problem, 3, min(problem(np.eye(8)[:, s] @ z) for s in supports(8, 3) for z in corners), bounds=(-1, 1))


def smooth_problems():
    A, b = regression(30, 7, 5)
    yield Logistic(A, np.sign(b)) + 0.1 * SquaredNorm()
    yield Huber(0.5).compose(A, -b)
    yield Exp().compose(A / 4) - Linear(A.T @ np.abs(b) / 4)

    def loss(x):
        return np.logaddexp(A @ x - b, b - A @ x).sum()

    yield dcx.Problem(loss, lambda x: 0.0, grad_g=lambda x: A.T @ np.tanh(A @ x - b), subgrad_h=np.zeros_like)
    yield dcx.Problem(loss, lambda x: 0.0)


@pytest.mark.parametrize("problem", list(smooth_problems()))
def test_other_smooth_objectives(problem):
    check(problem, 2, least_by_slsqp(problem, 7, 2), x0=np.zeros(7))


def test_callables_keep_their_shape_and_bounds():
    target = np.array([[3.0, -5.0], [0.5, 2.0]])

    def g(x):
        assert x.shape == (2, 2) and x.min() >= 0
        return np.sum((x - target) ** 2)

    check(dcx.Problem(g, lambda x: 0.0), 2, 25.25, x0=np.ones((2, 2)), bounds=(0, None))


def test_certify():
    problem, limit = LeastSquares(np.eye(3), [1, 2, 3]), Cardinality(2)
    assert dcx.certify(problem, [1, 2, 0], constraints=limit)
    for x, axis in (([0, 2, 0], 2), ([1e-13, 2, 0], 2), ([1, 0, 2], 2), ([1, 1e-17, 2], 2)):
        found = dcx.certify(problem, x, constraints=limit)
        assert not found and found.direction[axis] == 1 and np.count_nonzero(found.direction) == 1
    with pytest.raises(ValueError, match="not feasible: it has 3 nonzeros"):
        dcx.certify(problem, [1, 2, 3], constraints=limit)


def test_certify_where_a_direction_needs_several_nonzeros():
    problem, equal = Linear([-1, -1, -1, 0]) + SquaredNorm(), LinearConstraint([[1, -1, 0, 0], [0, 1, -1, 0]], 0, 0)
    assert dcx.certify(problem, np.zeros(4), constraints=[Cardinality(2), equal])
    found = dcx.certify(problem, np.zeros(4), constraints=[Cardinality(3), equal])
    assert found.direction == pytest.approx(np.array([1, 1, 1, 0]) / np.sqrt(3))
    assert dcx.minimize(problem, constraints=[Cardinality(3), equal]).fun == pytest.approx(-0.75)


def test_empty_sets_and_falls_without_end():
    def status(problem, k, *others, **arguments):
        return dcx.minimize(problem, constraints=[Cardinality(k), *others], rng=0, **arguments).status

    distance = LeastSquares(np.eye(40), np.ones(40))
    assert status(distance, 2, bounds=(1, 2)) == Status.INFEASIBLE
    assert status(distance, 9, Simplex(40), bounds=(0, 0.1)) == Status.INFEASIBLE
    assert status(distance, 9, Simplex(40), bounds=(-1, 0)) == Status.INFEASIBLE
    rows = np.random.default_rng(0).normal(size=(5, 40))
    assert status(distance, 1, LinearConstraint(rows, 1, 1)) == Status.INFEASIBLE
    assert status(distance, 4, LinearConstraint(rows, 1, 1)) == Status.CONSTRAINTS_NOT_MET
    assert status(Linear([0, 1, 0]), 1) == status(Quadratic(np.diag([1, -1, 1])), 1) == Status.UNBOUNDED
    assert status(Quadratic([[1, -2], [-2, 1]], [-1, 0]), 1) == Status.CONVERGED


def test_limits_history_and_restarts():
    problem, limit = LeastSquares(*regression(30, 20, 0)), {"constraints": Cardinality(3)}
    start = np.arange(20.0)
    for stop in ({"maxiter": 0}, {"max_time": 0}):
        result = dcx.minimize(problem, start, **limit, **stop)
        assert not result.success and result.fun == problem(result.x) == problem(Cardinality(3).project(start))
    result = dcx.minimize(problem, start, history=True, **limit)
    assert len(result.history.fun) == result.nit + 1 and np.all(np.diff(result.history.fun) < 0)
    assert np.count_nonzero(result.history.x, axis=1).max() == 3
    again = dcx.minimize(problem, result.x, **limit)
    assert again.stationarity == "d-stationary" and again.fun <= result.fun * (1 + 1e-14)


def test_efforts_and_multistart():
    problem, limit = LeastSquares(*regression(15, 120, 1)), {"constraints": Cardinality(5), "rng": 0}
    fast, default, thorough = (dcx.minimize(problem, effort=e, **limit).fun for e in ("fast", "default", "thorough"))
    assert thorough <= default < fast
    one, two = (dcx.multistart(problem, 4, n_threads=count, **limit) for count in (1, 2))
    assert np.array_equal(one.all_x, two.all_x) and np.count_nonzero(one.all_x, axis=1).max() == 5


def test_a_built_in_problem_is_refused():
    with pytest.raises(ValueError, match="building blocks or callables"):
        dcx.minimize(dcx.problems.Clustering(np.eye(3), 2), constraints=Cardinality(1))


def test_the_penalty_gains_the_exchanges():
    A, b = regression(20, 12, 3)
    problem = LeastSquares(A, b) + 1e3 * (L1Norm() - LargestK(3))
    result, least = dcx.minimize(problem, np.ones(12)), min(residual(A, b, support) for support in supports(12, 3))
    assert result.fun == pytest.approx(least) and result.stationarity == "d-stationary"
    assert dcx.minimize(problem, np.ones(12), effort="fast").fun > 1.01 * least


def test_prices_are_the_changes_after_a_refit():
    A, b = regression(20, 9, 0)
    H, far, x = A.T @ A, np.full(9, 1e50), np.array([1.0, 0, 0, 1, 0, 0, 0, 1, 0])
    exchange = Exchange(Context(), H, np.arange(9), H.diagonal().copy(), -A.T @ b, -far, far, 9, 4, x)
    for leaver, changes in zip(*exchange.exchanges(), strict=True):
        for j in (1, 2, 4, 5, 6, 8):
            expected = residual(A, b, list({0, 3, 7, j} - {leaver})) - residual(A, b, [0, 3, 7])
            assert changes[j] == pytest.approx(expected)
