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


def test_basinhopping():
    def ripples(x):
        return x @ x + 3 * (1 - np.cos(4 * x)).sum()

    local = {"method": dcx.scipy_method, "bounds": [(-5, 5)] * 2}
    assert minimize(ripples, [3, 3], jac=lambda x: 2 * x + 12 * np.sin(4 * x), **local).success
    result = basinhopping(ripples, [3, 3], niter=25, stepsize=1.5, minimizer_kwargs=local, seed=0)
    assert result.fun == pytest.approx(0, abs=1e-9)
    assert result.minimization_failures == 0
