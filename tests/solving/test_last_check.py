"""Claims that rounding, a kink in g or an infinite slope could make false."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import expit, huber, logsumexp, softmax

import dcx
from dcx import Status
from dcx.functions import L1Norm, LargestK, LeastSquares, Linear, Quadratic, Smooth, SquaredNorm
from twins.kinked_callables import KINKED, two_centres

CASES = int(os.environ.get("DCX_CASES", "3"))


@pytest.mark.parametrize("method", ["auto", "bdca", "gfd", "rfd"])
def test_a_flat_ray_gives_no_false_fall(method):
    problem, value = two_centres()
    result = dcx.minimize(problem, [4, 2, 4, 2], method=method, rng=0)
    assert result.success
    assert result.fun == pytest.approx(value(result.x), abs=1e-9)
    many = dcx.multistart(problem, 20, method=method, bounds=[(None, None)] * 4, rng=0)
    assert many.success
    assert many.fun == pytest.approx(11 / 6, abs=1e-9)
    assert_allclose(many.all_fun, [value(x) for x in many.all_x], atol=1e-8)


def test_a_value_lost_in_rounding_is_no_success_and_never_the_best():
    problem, _ = two_centres()
    far = [1.6, 1, 3, 9e8]
    result = dcx.minimize(problem, far)
    assert (result.status, result.stationarity) == (Status.NUMERICAL_ERROR, "unknown")
    assert "rounding" in result.message
    certificate = dcx.certify(problem, far)
    assert not certificate
    assert "rounding" in certificate.message
    many = dcx.multistart(problem, [far, [4, 2, 4, 2]])
    assert many.success
    assert np.isnan(many.all_fun[0])
    assert "rounding" in dcx.multistart(problem, [far]).message


@pytest.mark.parametrize("height", [1, 1e12])
def test_a_minimum_of_zero_is_not_lost_in_rounding(height):
    result = dcx.minimize(height * (L1Norm() - LargestK(2)), [5, -3, 1, 0.5])
    assert (result.fun, result.stationarity) == (0, "d-stationary")


@pytest.mark.parametrize("n", [10, 100])
def test_ill_conditioned_rows_do_not_open_a_ray(n):
    V = np.vander(np.arange(1, 21) / 20, n, increasing=True)
    offset, ones = -V.sum(axis=1) / n, np.ones((20, 1))
    problem = Linear(np.r_[np.zeros(n), 1]) - L1Norm().compose(np.c_[V, 0 * ones], offset)
    rows = LinearConstraint(np.block([[20 * V, -ones], [-20 * V, -ones]]), ub=20 * np.r_[-offset, offset])
    x0 = np.r_[1 / n, np.zeros(n - 1)]
    result = dcx.minimize(problem, np.r_[x0, 20 * np.abs(V @ x0 + offset).max()], constraints=rows)
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "dca", "gfd"])
@pytest.mark.parametrize("curvature", [1e-20, 1e-30])
def test_a_nearly_flat_ray_has_a_minimum(method, curvature):
    def g(x):
        return curvature * x[0] ** 2 - x[0] + x[1] ** 2

    for problem in (
        Quadratic(np.diag([2 * curvature, 2]), [-1, 0]),
        dcx.Problem(g, grad_g=lambda x: np.array([2 * curvature * x[0] - 1, 2 * x[1]])),
    ):
        result = dcx.minimize(problem, [1, 1], method=method)
        assert result.success
        assert result.fun == pytest.approx(-0.25 / curvature, rel=1e-9)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_deep_fall_that_a_bound_ends_is_not_unbounded():
    problem = dcx.Problem(lambda x: -np.exp(x[0]), grad_g=lambda x: -np.exp(x))
    assert dcx.minimize(problem, [0.0], bounds=[(None, 400)]).x == 400
    assert dcx.minimize(Linear([-1, 0]), [0, 0], bounds=[(0, 1e30)] * 2).x[0] == 1e30


def test_a_nearly_singular_least_squares_is_not_unbounded():
    result = dcx.minimize(LeastSquares([[1, 1], [0, 1e-12]], [0, 0]) + Linear([1, -1]), [0, 0], bounds=(None, 1e300))
    assert result.status != Status.UNBOUNDED


@pytest.mark.parametrize("method", ["auto", "bdca+", "gfd", "rfd"])
@pytest.mark.parametrize("name", KINKED)
def test_a_kink_in_g_gets_no_false_claim(name, method):
    g, h, x0, least = KINKED[name]
    problem = dcx.Problem(g.value, h.value, grad_g=g.gradient, subgrad_h=h.gradient)
    result = dcx.minimize(problem, x0, method=method, rng=0, maxiter=300)
    certificate = dcx.certify(problem, result.x)
    if result.status == Status.NUMERICAL_ERROR:
        assert "kink" in result.message
        assert method != "auto"
    if result.success or certificate:
        steps = 1e-6 * np.random.default_rng(0).normal(size=(300, len(x0)))
        assert min(problem(result.x + step) for step in steps) > result.fun - 1e-9
    assert result.fun >= least - 1e-9


def hidden_descent(x):
    return 2 * abs(x[0] - x[1]) - x[0] - x[1] + x @ x


@pytest.mark.parametrize("region", [{}, {"bounds": (0, 1)}, {"constraints": LinearConstraint([[1, 0.1], [0, 1]], 0)}])
@pytest.mark.parametrize("form", ["values", "gradient", "block"])
def test_a_kink_is_named(region, form):
    def gradient(x):
        return 2 * np.sign(x[0] - x[1]) * np.array([1, -1]) - 1 + 2 * x

    problem = dcx.Problem(hidden_descent, grad_g=gradient if form == "gradient" else None)
    certificate = dcx.certify(Smooth(hidden_descent, gradient) if form == "block" else problem, [0, 0], **region)
    assert not certificate
    if form == "values":
        assert "kink" in certificate.message
    else:  # the cuts find the direction
        assert hidden_descent(1e-6 * certificate.direction) < 0


def test_an_exact_step_keeps_a_kink_critical():
    problem = dcx.Problem(
        lambda x: x @ x + np.abs(x).sum(),
        lambda x: 0.5 * x.sum(),
        subgrad_h=lambda x: 0.5 + 0 * x,
        argmin=lambda u: np.sign(u) * np.maximum(np.abs(u) - 1, 0) / 2,
    )
    result = dcx.minimize(problem, [1, 2])
    assert (result.success, result.stationarity) == (True, "critical")
    assert "kink" in result.message


def smooth_case(rng):
    """A smooth g with its gradient, in variables of uneven scales."""
    n = int(rng.integers(1, 9))
    rotation, centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n) * rng.choice([0, 1, 1, 100])
    A = (
        np.logspace(0, rng.choice([0, 1, 3, 5]), n)[:, None]
        * rotation
        / 10.0 ** (rng.uniform(-3, 3, n) * rng.integers(2))
    )
    A /= max(1, np.abs(A).max() / 1e4)  # or a bend could be sharper than the resolution, which is a kink
    delta, level, height = 10.0 ** rng.uniform(-3, 0), rng.choice([0, 1, 1e4]), 10.0 ** rng.uniform(-6, 6)
    outer, slopes = [
        (lambda y: y @ y, lambda y: 2 * y),
        (lambda y: (y**4).sum(), lambda y: 4 * y**3),
        (lambda y: (np.abs(y) ** 1.5).sum(), lambda y: 1.5 * np.sign(y) * np.abs(y) ** 0.5),
        (lambda y: huber(delta, y).sum() + 1e-6 * y @ y, lambda y: np.clip(y, -delta, delta) + 2e-6 * y),
        (lambda y: np.logaddexp(0, y).sum() - 0.3 * y.sum(), lambda y: expit(y) - 0.3),
        (lambda y: logsumexp(np.r_[y, -y]), lambda y: np.subtract(*softmax(np.r_[y, -y]).reshape(2, -1))),
        (lambda y: np.sqrt(1 + y @ y), lambda y: y / np.sqrt(1 + y @ y)),
        (lambda y: ((y + 3) ** 2).sum() - 6 * y.sum() - 9 * n, lambda y: 2 * y),  # it cancels inside
        (lambda y: (np.maximum(y, 0) ** 2).sum(), lambda y: 2 * np.maximum(y, 0)),
    ][rng.integers(9)]
    problem = dcx.Problem(
        lambda x: height * (outer(A @ (x - centre)) + level), grad_g=lambda x: height * A.T @ slopes(A @ (x - centre))
    )
    return problem, centre + rng.normal(size=n), Bounds(centre - rng.uniform(-0.2, 1, n), centre + 2)


def test_smooth_functions_are_rarely_taken_for_kinks():
    alarms, count = [], 40 * CASES
    for seed in range(count):
        problem, x0, bounds = smooth_case(np.random.default_rng(seed))
        if "kink" in dcx.minimize(problem, x0, bounds=bounds if seed % 3 == 0 else None, maxiter=20).message:
            alarms.append(seed)
    assert len(alarms) <= 0.01 * count


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("form", ["g", "h", "block"])
@pytest.mark.parametrize("seed", range(2))
def test_an_infinite_slope_at_a_bound_is_ordinary(form, seed):
    rng = np.random.default_rng(seed)
    A, truth = rng.normal(size=(68, 100)), np.r_[rng.uniform(1, 9, 10), np.zeros(90)]

    def roots(x):
        return np.sqrt(x).sum()

    def slopes(x):
        return 0.5 / np.sqrt(x)

    problem = {
        "g": dcx.Problem(roots, grad_g=slopes),
        "h": dcx.Problem(lambda x: 0, lambda x: -roots(x), grad_g=np.zeros_like, subgrad_h=lambda x: -slopes(x)),
        "block": Smooth(roots, slopes) + 0 * SquaredNorm(),
    }[form]
    result = dcx.minimize(problem, np.ones(100), bounds=(0, None), constraints=LinearConstraint(A, *[A @ truth] * 2))
    assert result.success
    assert_allclose(result.x, truth, atol=1e-8)
