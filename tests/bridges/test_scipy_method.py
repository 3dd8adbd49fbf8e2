"""dcx as a custom method of SciPy."""

import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    basinhopping,
    minimize,
    rosen,
    rosen_der,
)

import dcx

START = np.array([-1.2, 1.0, 0.5])
LIMITS = [
    {},
    {"bounds": [(None, 0.8), (-2, None), (None, None)]},
    {"bounds": Bounds(0, 0.5), "constraints": LinearConstraint([1, 1, 1], 1, 1)},
    {"constraints": {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (2,)}},
    {"constraints": [NonlinearConstraint(lambda x: x @ x, 1, 1), LinearConstraint([1, 0, 0], 0.1)]},
]


@pytest.mark.parametrize("jac", [None, "3-point", rosen_der])
@pytest.mark.parametrize("limits", LIMITS)
def test_it_matches_slsqp(limits, jac):
    start = np.abs(START)
    result = minimize(rosen, start, method=dcx.scipy_method, jac=jac, **limits)
    reference = minimize(rosen, start, method="SLSQP", jac=rosen_der, tol=1e-12, **limits)
    assert (result.success, result.stationarity) == (True, "d-stationary")
    assert result.fun == pytest.approx(reference.fun, abs=1e-7)


def test_arguments_and_counts():
    points = []

    def both(x, centre):
        points.append(x)
        return (x - centre) @ (x - centre), 2 * (x - centre)

    assert minimize(both, START, args=2.0, jac=True, method=dcx.scipy_method).x == pytest.approx([2, 2, 2])
    points.clear()
    result = minimize(lambda x, c: both(x, c)[0], START, args=(2.0,), bounds=Bounds(-2, 1), method=dcx.scipy_method)
    assert (result.nfev, result.njev) == (len(points), 0)
    assert np.max(points) == 1


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_callbacks(jac):
    points, counts = [], []
    result = minimize(rosen, START, jac=jac, method=dcx.scipy_method, callback=points.append)
    assert np.shape(points) == (result.nit, 3)

    def stop(intermediate_result):
        counts.append(intermediate_result.nit)
        raise StopIteration

    result = minimize(rosen, START, jac=jac, method=dcx.scipy_method, callback=stop)
    assert (result.status, result.success, counts) == (dcx.Status.STOPPED_BY_CALLBACK, False, [1])


def test_options():
    result = minimize(rosen, START, method=dcx.scipy_method, options={"maxiter": 0})
    assert (result.status, result.nit) == (dcx.Status.ITERATION_LIMIT, 0)
    assert minimize(rosen, START, method=dcx.scipy_method, options={"max_time": 0}).status == dcx.Status.TIME_LIMIT
    rough, fine = (minimize(rosen, START, method=dcx.scipy_method, tol=tol).nfev for tol in (1e-2, 1e-10))
    assert rough < fine
    with pytest.warns(OptimizeWarning, match="does not use gtol, hess") as caught:
        minimize(rosen, START, method=dcx.scipy_method, hess=np.diag, options={"gtol": 1e-3, "disp": False})
    assert caught[0].filename == __file__


def test_kinks():
    """BFGS stays at the origin of the first, where central differences vanish."""
    result = minimize(lambda x: x @ x - np.abs(x).sum(), np.zeros(2), method=dcx.scipy_method)
    assert result.success
    assert np.abs(result.x) == pytest.approx([0.5, 0.5])
    result = minimize(lambda x: np.abs(x - 1).sum(), np.zeros(2), method=dcx.scipy_method)
    assert result.x == pytest.approx([1, 1])
    assert (result.success, "kink" in result.message) == (False, True)
    result = minimize(lambda x: np.abs(x - 1).sum(), [0, 3], jac=lambda x: np.sign(x - 1), method=dcx.scipy_method)
    assert result.success and result.x == pytest.approx([1, 1])


def test_basinhopping():
    def ripples(x):
        return x @ x + 3 * (1 - np.cos(4 * x)).sum()

    local = {"method": dcx.scipy_method, "bounds": [(-5, 5)] * 2}
    assert minimize(ripples, [3, 3], jac=lambda x: 2 * x + 12 * np.sin(4 * x), **local).success
    result = basinhopping(ripples, [3, 3], niter=25, stepsize=1.5, minimizer_kwargs=local, seed=0)
    assert result.fun == pytest.approx(0, abs=1e-9)
    assert result.minimization_failures == 0


DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"constraints": DISC, "options": {"maxiter": 1e3}},
        lambda: {"constraints": np.array([DISC, LinearConstraint([1, 1], ub=9)])},
        lambda: {"constraints": (part for part in [DISC])},
        lambda: {"constraints": {"disc": DISC}.values()},
        lambda: {"constraints": {"type": "ineq", "fun": lambda x, a, b: a - b - x @ x, "args": np.array([3, 2])}},
        lambda: {"constraints": {"type": "ineq", "fun": lambda x, a: a[0] - a[1] - x @ x, "args": np.array([3, 2])}},
        lambda: {"constraints": DISC, "bounds": [(np.zeros(1), np.ones((1, 1))), (None, np.ones(1))]},
        lambda: {"constraints": DISC, "callback": lambda x, state: state.nit},
    ],
)
def test_what_slsqp_accepts(make):
    result = minimize(rosen, [0, 0], method=dcx.scipy_method, **make())
    assert result.success and result.x == pytest.approx([0.786415, 0.617698], abs=1e-6)


def test_a_generator_of_constraints_is_read_once():
    parts = (part for part in [DISC, dcx.sets.Cardinality(2)])
    assert dcx.minimize(dcx.functions.Linear([3, 4]), [0, 0], constraints=parts).fun == pytest.approx(-5)


@pytest.mark.parametrize("kind", [LinearConstraint, NonlinearConstraint])
def test_keep_feasible_brings_a_warning(kind):
    constraint = kind([1, 1] if kind is LinearConstraint else np.sum, -np.inf, 1, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        assert minimize(rosen, [0, 0], method=dcx.scipy_method, constraints=constraint).success


def test_a_start_without_a_value_is_a_failure():
    def walled(x):
        return x @ x if np.abs(x).max() < 1 else np.inf

    result = minimize(walled, [2, 0], method=dcx.scipy_method)
    assert not result.success and result.fun == np.inf and "finite at the start" in result.message
    result = basinhopping(walled, [0.5, 0], niter=8, stepsize=2, minimizer_kwargs={"method": dcx.scipy_method}, seed=0)
    assert result.fun == pytest.approx(0, abs=1e-12) and result.minimization_failures > 0
