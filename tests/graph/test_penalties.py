"""A few curved constraints on a large problem, by rounds of DC steps."""

import numpy as np
import pytest
from scipy.optimize import brentq

import dcx
from dcx.functions import L1Norm, L2Norm, LeastSquares, Linear, Quadratic, SquaredNorm

N = 300
RNG = np.random.default_rng(0)
A, B, C = RNG.standard_normal((60, N)), 5 * RNG.standard_normal(60), RNG.standard_normal(N)
Q = np.triu(RNG.standard_normal((N, N)) * (RNG.random((N, N)) < 0.02))
Q += Q.T
ZEROS, BALL = np.zeros(N), {"bounds": (-1, 1), "constraints": SquaredNorm() <= 30}


@pytest.mark.parametrize(("scale", "unit"), [(1, 1), (1e8, 1e-6), (1e-8, 1e5)])
def test_least_squares_in_a_ball_is_ridge_regression(scale, unit):
    def ridge(weight):
        return A.T @ np.linalg.solve(A @ A.T + 2 * weight * np.eye(60), B)

    weight = brentq(lambda weight: ridge(weight) @ ridge(weight) - 1, 1, 1e4)
    constraints = [L2Norm() <= 5 * unit, SquaredNorm() <= unit**2]
    result = dcx.minimize(scale * LeastSquares(A / unit, B), ZEROS, constraints=constraints)
    assert (result.method, result.stationarity) == ("penalties", "d-stationary")
    assert result.x / unit == pytest.approx(ridge(weight), abs=1e-6)
    assert result.multipliers * unit**2 / scale == pytest.approx([0, weight], rel=1e-5)


def test_a_sphere_gives_the_least_eigenvalue_from_a_saddle():
    values, vectors = np.linalg.eigh(Q)
    result = dcx.minimize(Quadratic(Q), 0.9 * vectors[:, 5], constraints=dcx.Constraint(SquaredNorm(), 1, 1))
    assert (result.method, result.stationarity) == ("penalties", "d-stationary")
    assert (2 * result.fun, -2 * result.multipliers[0]) == pytest.approx((values[0], values[0]))


def test_an_indefinite_quadratic_in_a_box_and_a_ball():
    result = dcx.minimize(Quadratic(Q, C), ZEROS, history=True, **BALL)
    x, gradient = result.x, Q @ result.x + C + 2 * result.multipliers * result.x
    assert (result.method, result.stationarity) == ("penalties", "d-stationary")
    assert x @ x == pytest.approx(30) and np.clip(x - gradient, -1, 1) == pytest.approx(x, abs=1e-5)
    assert len(result.history.x) == result.nit + 1
    again = dcx.minimize(Quadratic(Q, C), x, **BALL)
    assert again.success and again.fun <= result.fun + 1e-7 * abs(result.fun)


@pytest.mark.parametrize("limit", [{"maxiter": 0}, {"maxiter": 2}, {"max_time": 0}])
def test_a_solve_that_is_cut_short_keeps_a_feasible_point(limit):
    constraint = LeastSquares(A, B) <= B @ B
    result = dcx.minimize(L1Norm() + Linear(2 * C), ZEROS, constraints=constraint, bounds=(-1, 1), **limit)
    assert not result.success and result.maxcv <= 1e-6 and result.fun <= 0
    assert result.nit <= limit.get("maxiter", 0)


def test_the_graph_takes_over_where_the_rounds_fail():
    result = dcx.minimize(Linear(C), ZEROS, constraints=LeastSquares(A, B) <= B @ B)
    assert (result.method, result.status) == ("multipliers", dcx.Status.UNBOUNDED)
