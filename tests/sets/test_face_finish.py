"""Ill-conditioned quadratics under constraints, each built around its minimiser."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import dcx
from dcx.functions import LeastSquares, Linear, Quadratic

REGIONS = ["idle bounds", "equality", "active bounds", "active rows", "simplex", "everything"]


def planted(region, n, rng):
    """A point, constraints, and a gradient at which that point is optimal."""
    x, gradient, arguments = rng.normal(size=n), np.zeros(n), {}
    if region == "simplex":
        x = rng.random(n) * (np.arange(n) % 3 > 0)
        return x / x.sum(), 0.1 + rng.random(n) * (x == 0), {"constraints": dcx.sets.Simplex(n)}
    if region in ("idle bounds", "active bounds", "everything"):
        held = (rng.random(n) < 0.3) & (region != "idle bounds")
        arguments["bounds"] = Bounds(np.where(held, x, -100), 100)
        gradient += held * 10.0 ** rng.uniform(-12, 0, n)
    if region in ("equality", "active rows", "everything"):
        A = rng.normal(size=(1 if region == "equality" else n // 3, n))
        kind = np.arange(len(A)) % 3  # an equality, an active row, an idle one
        arguments["constraints"] = LinearConstraint(A, np.where(kind == 0, A @ x, -np.inf), A @ x + (kind == 2))
        gradient -= (0.1 * (kind < 2) * 10.0 ** rng.uniform(-6, 0, len(A))) @ A
    return x, gradient, arguments


def error_of(region, form, spectrum, n, seed):
    rng = np.random.default_rng(seed)
    x, gradient, arguments = planted(region, n, rng)
    values = np.logspace(0, -10, n) if spectrum == "graded" else np.where(np.arange(n) % 2, 1, 1e-10)
    root = np.sqrt(values)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    if form == "quadratic":
        problem = Quadratic(root.T @ root, gradient - root.T @ (root @ x))
    else:
        problem = LeastSquares(root, root @ x) + Linear(gradient)
    result = dcx.minimize(problem, rng.normal(size=n), **arguments)
    assert result.stationarity == "d-stationary"
    return np.abs(result.x - x).max()


@pytest.mark.parametrize("spectrum", ["graded", "split"])
@pytest.mark.parametrize("form", ["quadratic", "least squares"])
@pytest.mark.parametrize("region", REGIONS)
def test_condition_1e10_leaves_five_digits(region, form, spectrum):
    assert max(error_of(region, form, spectrum, n, seed=n) for n in (6, 50)) < 1e-5


def test_a_flat_direction_is_not_followed_on_rounding_error():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(5, 20))
    problem = LeastSquares(A, rng.normal(size=5))
    result = dcx.minimize(problem, np.zeros(20), bounds=(-1e9, 1e9))
    assert result.fun < 1e-25 and np.abs(result.x).max() < 10
