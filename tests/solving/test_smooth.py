"""Callables with derivatives: no h, uneven scales, the cost of the end test, and tol."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der

import dcx
from dcx.functions import L1Norm, LeastSquares, Smooth
from dcx.methods import DCA


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


@pytest.mark.parametrize("method", ["auto", "dca", "bdca+", "gfd", "rfd"])
@pytest.mark.parametrize("n", [2, 8])
def test_h_may_be_left_out(method, n):
    problem = dcx.Problem(lambda x: np.cosh(x - 1).sum(), grad_g=lambda x: np.sinh(x - 1))
    result = dcx.minimize(problem, np.zeros(n), method=method, bounds=[(-3, 0.5)] + [(None, None)] * (n - 1), rng=0)
    assert result.success
    assert_allclose(result.x, [0.5] + [1] * (n - 1), atol=1e-6)


def test_a_problem_without_h_pickles_and_takes_no_subgradient():
    assert pickle.loads(pickle.dumps(dcx.Problem(rosen)))([1, 2]) == 100
    with pytest.raises(ValueError, match="subgrad_h is given, but h is not"):
        dcx.Problem(rosen, subgrad_h=rosen_der)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("n", [40, 400])
def test_the_end_test_is_cheap(n, bounded):
    rng = np.random.default_rng(n)
    weights, centre = 10.0 ** rng.uniform(0, 2, n), rng.choice([-1, 1], n) * rng.uniform(1, 2, n)
    g, bounds = Counted(lambda x: 1 + weights @ (x - centre) ** 2 / 2), Bounds(-1.5, 9) if bounded else None

    def grad_g(x):
        return weights * (x - centre)

    for problem, most in [
        (dcx.Problem(g, grad_g=grad_g), 40),
        (Smooth(g, grad_g), 60),
        (
            dcx.Problem(
                g, lambda x: np.abs(x).sum() + x @ x / 4, grad_g=grad_g, subgrad_h=lambda x: np.sign(x) + x / 2
            ),
            5 * n,
        ),
    ]:
        end = dcx.minimize(problem, centre, bounds=bounds).x
        g.calls = 0
        assert dcx.minimize(problem, end, bounds=bounds).stationarity == "d-stationary"
        assert g.calls <= most


@pytest.mark.parametrize("wrong", [np.zeros_like, lambda x: np.r_[2 * x[:-1], 0]])
def test_a_wrong_gradient_gives_no_false_claim(wrong):
    problem = dcx.Problem(lambda x: x @ x + 1, grad_g=wrong)
    assert not dcx.certify(problem, np.r_[np.zeros(19), 1])
    assert_allclose(dcx.minimize(problem, np.ones(20)).x, 0, atol=1e-6)


@pytest.mark.parametrize("region", ["space", "box", "affine"])
@pytest.mark.parametrize("n", [6, 60])
def test_uneven_scales_cost_little(n, region):
    rng = np.random.default_rng(0)
    A, b, rows = rng.normal(size=(3 * n, n)), rng.normal(size=3 * n), rng.normal(size=(2, n))
    results = []
    for s in (np.ones(n), np.logspace(-3, 3, n)):
        problem = dcx.Problem(
            lambda x, s=s: np.cosh(A @ (x / s) / 3 - b).sum(),
            grad_g=lambda x, s=s: A.T @ np.sinh(A @ (x / s) / 3 - b) / (3 * s),
        )
        arguments = {"box": {"bounds": Bounds(-s / 4, s)}, "affine": {"constraints": LinearConstraint(rows / s, 0, 0)}}
        results.append(dcx.minimize(problem, np.zeros(n), **arguments.get(region, {})))
    even, uneven = results
    assert uneven.stationarity == "d-stationary"
    assert uneven.fun == pytest.approx(even.fun, rel=1e-11)
    assert uneven.nfev < 4 * even.nfev + 100


def test_a_soft_variable_is_not_hidden_by_stiff_ones():
    s = np.logspace(-3, 3, 50)
    problem = dcx.Problem(lambda x: 1 + ((x / s - 1) ** 2).sum(), grad_g=lambda x: 2 * (x / s - 1) / s)
    x = s * (1 + 1e-8 * np.random.default_rng(0).normal(size=50))
    assert dcx.certify(problem, x)
    x[40] *= 1.001
    assert not dcx.certify(problem, x)


def test_it_keeps_up_with_l_bfgs_b():
    s = np.logspace(-1, 1, 10)
    g = Counted(lambda x: rosen(x / s))
    peer = minimize(g, np.zeros(10), jac=lambda x: rosen_der(x / s) / s, method="L-BFGS-B")
    result = dcx.minimize(dcx.Problem(g, grad_g=lambda x: rosen_der(x / s) / s), np.zeros(10))
    assert result.fun <= peer.fun
    assert g.calls - peer.nfev <= 2 * peer.nfev


@pytest.mark.parametrize("method", ["auto", "dca", "gfd", "rfd", "pra"])
def test_tol_ends_a_solve_sooner(method):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(12, 6))
    problem = LeastSquares(A, rng.normal(size=12)) - 0.9 * LeastSquares(A[:6], np.zeros(6)) - 0.1 * L1Norm()
    fine, rough = (dcx.minimize(problem, np.ones(6), method=method, tol=tol, rng=0) for tol in (None, 1e-2))
    assert rough.success
    assert rough.nit < fine.nit
    assert method == "dca" or dcx.certify(problem, rough.x, tol=1e-2)
    assert dcx.multistart(problem, np.ones((1, 6)), method=method, tol=1e-2, rng=0).nit < fine.nit


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"tol": 1}, "below 1"), ({"tol": -1}, "positive"), ({"tol": 0.1, "method": DCA.published()}, "absolute")],
)
def test_a_bad_tol_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        dcx.minimize(L1Norm(), [1], **arguments)
