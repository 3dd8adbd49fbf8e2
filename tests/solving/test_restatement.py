"""An l1 term under general constraints, and constants, which the solvers see restated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, linprog

import dcx
from dcx.functions import Convex, L1Norm, L2Norm, LargestK, LeastSquares, Linear, Logistic, SquaredNorm
from dcx.methods import DCA

SUM_TO_ONE = LinearConstraint(np.ones(6), 1, 1)
REGRESSION = LeastSquares(np.random.default_rng(0).normal(size=(9, 6)), np.arange(9)) + 3 * (L1Norm() - LargestK(2))


@pytest.mark.parametrize("method", ["auto", "bdca+", "gfd", "rfd", "pra"])
@pytest.mark.parametrize("seed", range(4))
def test_a_weighted_l1_norm_agrees_with_a_linear_program(method, seed):
    rng = np.random.default_rng(seed)
    low, high = np.array([-9, -1, 0, 0.2, -2, -np.inf]), np.array([9, 0.5, 3, 1, -0.1, np.inf])
    A, c, weights = rng.normal(size=(2, 6)), rng.uniform(-1, 1, 6), np.array([0, 1, 2, 1, 3, 2])
    b = A @ rng.uniform(np.maximum(low, -1), np.minimum(high, 1))
    eye = np.eye(6)
    reference = linprog(
        np.r_[c, weights],
        np.block([[eye, -eye], [-eye, -eye]]),
        np.zeros(12),
        np.c_[A, 0 * A],
        b,
        [*zip(low, high, strict=True), *[(0, None)] * 6],
    )
    problem = Linear(c) + L1Norm().compose(np.diag(weights))
    region = {"bounds": Bounds(low, high), "constraints": LinearConstraint(A, b, b)}
    result = dcx.minimize(problem, rng.normal(size=6), method=method, rng=0, **region)
    assert result.stationarity == "d-stationary"
    assert result.fun == pytest.approx(reference.fun, abs=1e-7)
    assert dcx.certify(problem, result.x, **region)


@pytest.mark.parametrize("problem", [L1Norm(), L1Norm() - L2Norm(), L1Norm() - LargestK(3)])
def test_sparse_recovery_from_equations(problem):
    A, truth = np.random.default_rng(0).normal(size=(20, 40)), np.r_[1, -2, 3, np.zeros(37)]
    result = dcx.minimize(problem, constraints=LinearConstraint(A, A @ truth, A @ truth), rng=0)
    assert result.stationarity == "d-stationary"
    assert_allclose(result.x, truth, atol=1e-8)


@pytest.mark.parametrize("x", [[1, 0, 0, 0, 0, 0], [0, 3, -1.5, 0, -0.5, 0], [0.3, 0.2, 0.1, 0.7, -0.9, 0.6]])
def test_a_certificate_speaks_of_x(x):
    x = np.reshape(x, (2, 3))
    certificate = dcx.certify(REGRESSION, x, constraints=SUM_TO_ONE)
    d = certificate.direction
    assert d.shape == (2, 3)
    assert (d.sum(), np.linalg.norm(d)) == pytest.approx((0, 1))
    assert 0 > certificate.slope == pytest.approx((REGRESSION(x + 1e-7 * d) - REGRESSION(x)) / 1e-7, rel=1e-4)


@pytest.mark.parametrize("maxiter", [0, 1, None])
@pytest.mark.parametrize("method", ["auto", "rfd"])
def test_history_speaks_of_x(method, maxiter):
    problem, x0 = REGRESSION + 7, np.arange(6.0).reshape(2, 3)
    result = dcx.minimize(problem, x0, constraints=SUM_TO_ONE, history=True, maxiter=maxiter, method=method, rng=0)
    assert_allclose(result.history.x[0], x0 - 14 / 6)
    assert_allclose(result.history.fun, [problem(x) for x in result.history.x])
    assert result.fun == pytest.approx(problem(result.x))


def test_many_starts():
    problem = REGRESSION + 7
    one, two = (dcx.multistart(problem, 9, constraints=SUM_TO_ONE, rng=0, n_threads=count) for count in (1, 2))
    assert_array_equal(one.all_x, two.all_x)
    assert_allclose(one.all_fun, [problem(x) for x in one.all_x])
    assert_allclose(one.all_x.sum(axis=1), 1)


@pytest.mark.parametrize("constraints", [None, SUM_TO_ONE])
def test_the_history_of_the_best_start(constraints):
    starts = np.random.default_rng(0).normal(size=(3, 2, 3))
    result = dcx.multistart(REGRESSION + 7, starts, constraints=constraints, rng=0, history=True)
    assert_array_equal(result.history.x[-1], result.x)


def test_statuses_carry_through():
    empty = [SUM_TO_ONE, LinearConstraint(np.ones(6), 2, 3)]
    assert dcx.minimize(REGRESSION, constraints=empty).status == dcx.Status.INFEASIBLE
    assert dcx.multistart(REGRESSION, 3, constraints=empty).status == dcx.Status.INFEASIBLE
    assert dcx.minimize(L1Norm() - 3 * L2Norm(), constraints=SUM_TO_ONE).status == dcx.Status.UNBOUNDED


def test_what_is_not_split_is_refused_or_left_undecided():
    with pytest.raises(ValueError, match="bounds only"):
        dcx.minimize(REGRESSION, constraints=SUM_TO_ONE, method=DCA.published())
    problem = L1Norm() + SquaredNorm() - Convex(lambda x: x[0, 0], lambda x: np.eye(1, 6).reshape(2, 3))
    assert dcx.minimize(problem, np.zeros((2, 3)), constraints=SUM_TO_ONE).stationarity == "unknown"


@pytest.mark.parametrize("method", ["auto", "gfd", "rfd", "pra"])
def test_a_large_constant_hides_no_descent(method):
    problem = SquaredNorm() + Linear([1, 1]) - L1Norm() + 1e15
    assert dcx.certify(problem, [0, -1]).slope == -2
    assert not dcx.certify(problem, [0, -1])
    result = dcx.minimize(problem, [0, 0], method=method)
    assert_allclose(result.x, [-1, -1])
    assert result.fun == 1e15 - 2


@pytest.mark.parametrize("method", ["gfd", "rfd"])
def test_grid_searches_land_on_the_zeros_of_an_l1_term(method):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 12))
    problem = Logistic(A, np.sign(A[:, 0] + rng.normal(size=40))) + 4 * L1Norm()
    result, reference = dcx.minimize(problem, np.ones(12), method=method, rng=0), dcx.minimize(problem)
    assert_array_equal(result.x == 0, reference.x == 0)
    assert result.fun == pytest.approx(reference.fun)
