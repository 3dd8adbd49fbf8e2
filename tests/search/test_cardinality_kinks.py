"""At most k nonzeros with kinks in g or nonlinear constraints, against a solve on every support."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, linprog, minimize_scalar
from scipy.special import logsumexp

import dcx
from dcx import Constraint, Status
from dcx._solve.cardinality.kinks import add_rounded
from dcx.functions import (
    GroupNorm,
    Hinge,
    L1Norm,
    L2Norm,
    LargestK,
    LeastSquares,
    Linear,
    LinfNorm,
    Max,
    MaxAffine,
    Quadratic,
    SquaredNorm,
)
from dcx.functions._derivatives import Derivatives
from dcx.sets import Cardinality, Simplex

N, K = 7, 2
rng = np.random.default_rng(0)
R, b, gains = rng.normal(size=(30, N)) + 0.5 * rng.normal(size=(30, 1)), rng.normal(size=30), rng.random(N)
COVARIANCE = np.cov(R.T)


def check(problem, others, bounds=None, **arguments):
    """Each problem is convex on a support, where a solve without the limit gives its minimum."""
    limits = {"constraints": [Cardinality(K), *others], "bounds": bounds}
    result, least = dcx.minimize(problem, rng=0, **limits, **arguments), np.inf
    low, high = bounds or (-np.inf, np.inf)
    for support in combinations(range(N), K):
        own = [(low, high) if i in support else (0, 0) for i in range(N)]
        found = dcx.minimize(problem, np.full(N, 0.3), bounds=own, constraints=others)
        least = min(least, found.fun) if found.success else least
    assert result.success and result.stationarity == "d-stationary" and np.count_nonzero(result.x) <= K
    assert result.fun == pytest.approx(least, rel=1e-6, abs=1e-9) == problem(result.x)
    assert dcx.certify(problem, result.x, **limits)
    return result


@pytest.mark.parametrize("seed", range(3))
def test_a_hinge_on_a_simplex_against_linear_programs(seed):
    losses, least = np.random.default_rng(seed).standard_t(4, size=(40, 9)), np.inf
    for support in combinations(range(9), 3):
        rows, weights = np.c_[losses[:, support], -np.eye(40)], np.r_[np.ones(3), np.zeros(40)]
        least = min(least, linprog(1 - weights, rows, np.zeros(40), [weights], [1]).fun)
    result = dcx.minimize(Hinge().compose(losses), constraints=[Simplex(9), Cardinality(3)], rng=0)
    assert result.stationarity == "d-stationary" and np.count_nonzero(result.x) <= 3
    assert result.fun == pytest.approx(least, rel=1e-7)


KINKS = {
    "absolute deviations": L1Norm().compose(R, b),
    "a sparse hinge": Hinge().compose(sparse.csr_array(R * (R > 0)), b) + SquaredNorm() + Linear(gains),
    "a lasso": LeastSquares(R, b) + 0.5 * L1Norm(),
    "a lasso with room to spare": LeastSquares(R, 3 * R[:, 0]) + 60 * L1Norm(),
    "the worst residual": LinfNorm().compose(R, b),
    "the worst few": LargestK(5).compose(R, b),
    "affine pieces": MaxAffine(R, b) + 0.1 * SquaredNorm(),
    "a norm": L2Norm().compose(R, b),
    "groups": LeastSquares(R, b) + GroupNorm([0, 0, 1, 1, 2, 2, 2]),
    "curved pieces": Max(LeastSquares(R[:15], b[:15]), LeastSquares(R[15:], b[15:])),
}


@pytest.mark.parametrize("name", KINKS)
def test_kinks(name):
    check(KINKS[name], [])


CONSTRAINTS = {
    "a limit on the variance": Quadratic(COVARIANCE) <= 0.4,
    "one that few supports meet": Quadratic(COVARIANCE) <= 0.32,
    "a limit on the shortfall": Hinge().compose(R) <= 11,
    "a concave function from below": Constraint(-L2Norm().compose(R), lb=-5),
    "a callable": NonlinearConstraint(lambda x: x @ COVARIANCE @ x, 0, 0.8, jac=lambda x: 2 * COVARIANCE @ x),
    "several without derivatives": NonlinearConstraint(lambda x: [x @ COVARIANCE @ x, x @ x], 0, [0.9, 0.6]),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_nonlinear_constraints(name):
    result = check(Linear(-gains), [Simplex(N), CONSTRAINTS[name]], history=True)
    assert result.maxcv < 1e-7 and result.multipliers.size
    assert len(result.history.fun) == result.nit + 1


def test_sparse_principal_components():
    result = dcx.minimize(Quadratic(-2 * COVARIANCE), constraints=[Cardinality(3), Constraint(SquaredNorm(), 1, 1)])
    largest = max(np.linalg.eigvalsh(COVARIANCE[np.ix_(rows, rows)])[-1] for rows in combinations(range(N), 3))
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(-largest)


def test_constraints_that_no_support_meets_are_not_called_infeasible():
    result = dcx.minimize(Linear(gains), constraints=[Simplex(N), Cardinality(2), SquaredNorm() <= 0.4])
    assert result.status == Status.CONSTRAINTS_NOT_MET and np.count_nonzero(result.x) <= 2
    assert result.maxcv > 0.01


def test_a_limit_before_any_feasible_point_reports_the_value_and_the_violation():
    result = dcx.minimize(Linear(gains), constraints=[Simplex(N), Cardinality(2), SquaredNorm() <= 0.4], maxiter=0)
    x = result.x
    assert result.status == Status.ITERATION_LIMIT and result.fun == pytest.approx(gains @ x)
    assert result.maxcv == pytest.approx(max(abs(x.sum() - 1), x @ x - 0.4))


def test_certify_finds_the_room_that_is_left():
    problem, limits = Hinge().compose(R), {"constraints": [Simplex(N), Cardinality(2)]}
    found = dcx.certify(problem, np.eye(N)[0], **limits)
    assert np.count_nonzero(found.direction) == 2
    assert problem(np.eye(N)[0] + 1e-4 * found.direction) < problem(np.eye(N)[0])


def test_multistart_and_thorough_effort():
    problem, limits = Hinge().compose(R), {"constraints": [Simplex(N), Cardinality(K)], "rng": 0}
    least = dcx.minimize(problem, **limits).fun
    assert dcx.multistart(problem, 2, **limits).fun == pytest.approx(least)
    assert dcx.minimize(problem, effort="thorough", maxiter=3, max_time=0.5, **limits).fun <= problem(np.eye(N)[0])


@pytest.mark.parametrize("block", [Hinge(), L1Norm(), LargestK(4), LinfNorm()])
def test_a_rounded_kink_has_the_derivatives_of_a_softplus(block):
    x, k = np.linspace(-1, 1, N), getattr(block, "_k", 1)
    is_ranked = isinstance(block, LargestK | LinfNorm)

    def pieces(z):
        return R @ z + b if isinstance(block, Hinge) else np.r_[R @ z + b, -R @ z - b]

    distances = np.abs(pieces(x) - (np.sort(pieces(x))[-k] if is_ranked else 0))
    width = 0.5 * np.median(distances[distances > 0])

    def rounded(z):
        def at(t):
            return is_ranked * k * t + width * logsumexp([0 * pieces(z), (pieces(z) - t) / width], axis=0).sum()

        return minimize_scalar(at, tol=1e-12).fun if is_ranked else at(0)

    derivatives, v, step = Derivatives(N), gains - 0.5, 1e-3
    add_rounded(derivatives, block.compose(R, b)._flat[0][0], x, 0.5)
    ahead, here, behind = (rounded(x + t * v) for t in (step, 0, -step))
    assert derivatives.gradient(x) @ v == pytest.approx((ahead - behind) / (2 * step), rel=1e-4)
    hessian = derivatives.rows(x, np.arange(N), True)
    assert v @ hessian @ v == pytest.approx((ahead - 2 * here + behind) / step**2, rel=1e-4)
