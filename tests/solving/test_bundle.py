"""The bundle method and its judge, against linear programs, blocks and known minima."""

import os
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, linprog, rosen, rosen_der
from scipy.special import logsumexp, softmax

import dcx
from dcx import Status
from dcx.functions import Convex, L1Norm, Linear, LinfNorm, Max, Smooth, SquaredNorm
from dcx.sets import Simplex
from twins.kinked_callables import KINKED

CASES = int(os.environ.get("DCX_CASES", "3"))
METHODS = ["auto", "bundle"]


def deviations(A, b, weight=1.0):
    return lambda x: weight * np.abs(A @ x - b).sum(), lambda x: weight * np.sign(A @ x - b) @ A


def as_problem(g, h=(None, None)):
    return dcx.Problem(g[0], h[0], grad_g=g[1], subgrad_h=h[1])


def draw_fit(seed, region):
    """Least deviations from rows with many ties, in a region, and the same as a linear program."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 13))
    A = rng.integers(-2, 3, (3 * n, n)) * 10.0 ** rng.uniform(-2, 2, n * (seed % 2) or 1)
    b = A @ rng.normal(size=n) + rng.standard_cauchy(3 * n) * (rng.random(3 * n) < 0.5)
    C, rows = rng.normal(size=(n, n)), np.zeros((0, n))
    arguments, limits = {}, {"bounds": [(None, None)] * n}
    if region in ("box", "rows"):
        arguments["bounds"] = limits["bounds"] = [(-0.5, 0.7)] * n
    if region == "rows":
        arguments["constraints"] = [LinearConstraint(rows := C[1:], ub=0.1), LinearConstraint(C[:1], 0, 0)]
        limits |= {"A_eq": np.r_[C[0], 0 * b][None], "b_eq": [0]}
    if region == "simplex":
        arguments["constraints"] = Simplex(n)
        limits = {"bounds": [(0, None)] * n, "A_eq": np.r_[np.ones(n), 0 * b][None], "b_eq": [1]}
    limits["bounds"] = limits["bounds"] + [(0, None)] * len(b)
    lifted = np.block([[A, -np.eye(len(b))], [-A, -np.eye(len(b))], [rows, np.zeros((len(rows), len(b)))]])
    least = linprog(np.r_[np.zeros(n), 1 + 0 * b], lifted, np.r_[b, -b, [0.1] * len(rows)], **limits).fun
    return deviations(A, b), rng.normal(size=n), arguments, least


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("region", ["none", "box", "rows", "simplex"])
def test_a_fit_reaches_the_linear_programs_value(region, method):
    for seed in range(2 * CASES):
        g, x0, arguments, least = draw_fit(seed, region)
        result = dcx.minimize(as_problem(g), x0, method=method, **arguments)
        assert result.stationarity == "d-stationary"
        assert result.fun == pytest.approx(least, rel=1e-8, abs=1e-8)
        assert dcx.certify(as_problem(g), result.x, **arguments)


@pytest.mark.parametrize("region", ["none", "box", "rows", "simplex"])
def test_certify_refuses_a_kink_that_is_not_the_minimum(region):
    for seed in range(2 * CASES):
        g, x0, arguments, least = draw_fit(seed, region)
        tilt = np.random.default_rng(seed).normal(size=x0.size) * np.abs(g[1](x0)) / 8
        tilted = as_problem((lambda x, g=g, c=tilt: g[0](x) + c @ x, lambda x, g=g, c=tilt: g[1](x) + c))
        x = dcx.minimize(tilted, x0, method="bundle", **arguments).x
        certificate = dcx.certify(as_problem(g), x, **arguments)
        if g[0](x) > least + 1e-6 * (1 + least):
            assert g[0](x + 1e-7 * certificate.direction) < g[0](x)


@pytest.mark.parametrize("name", KINKED)
def test_the_standard_problems_end_at_their_minima(name):
    g, h, x0, least = KINKED[name]
    problem = dcx.Problem(g.value, h.value, grad_g=g.gradient, subgrad_h=h.gradient)
    result = dcx.minimize(problem, x0, method="bundle")
    assert result.success
    # The eighth starts on both kinks of h, and these subgradients lead to its other local minimum.
    assert result.fun == pytest.approx(3.75 if name == 8 else least, abs=1e-9)
    assert result.nfev < 100
    assert dcx.minimize(problem, x0).success


@pytest.mark.parametrize("method", METHODS)
def test_kinks_on_both_sides_agree_with_the_blocks_judge(method):
    verdicts = Counter()
    for seed in range(10 * CASES):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 5))
        A, B = rng.integers(-2, 3, (2 * n, n)).astype(float), rng.integers(-1, 2, (n, n)).astype(float)
        b, bounds = rng.integers(-1, 2, 2 * n) * (seed % 2), (-1, 0 if seed % 3 == 0 else 2)
        problem = as_problem(deviations(A, b), deviations(B, 0))
        result = dcx.minimize(problem, rng.integers(-1, 2, n), method=method, bounds=bounds)
        assert result.success
        verdicts[result.stationarity] += 1
        if result.stationarity == "d-stationary":
            blocks = L1Norm().compose(A, -b) - L1Norm().compose(B)
            assert dcx.certify(blocks, result.x.round(12), bounds=bounds).direction is None
    assert 2 * verdicts["d-stationary"] > verdicts["critical"] > 0


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_critical_point_is_left_by_another_slope_of_h(start):
    """The tangent of h at x[0] = 5 is level, and iterates from the right only tend to that point."""
    problem = dcx.Problem(
        lambda x: (x[0] - 5) ** 2 + abs(x[1]) + 1,
        lambda x: max(5 - x[0], 0),
        grad_g=lambda x: [2 * (x[0] - 5), np.sign(x[1])],
        subgrad_h=lambda x: [-1.0 * (x[0] < 5), 0],
    )
    result = dcx.minimize(problem, [5 + start, start], method="bundle")
    assert (result.fun, result.stationarity) == (pytest.approx(0.75), "d-stationary")


def test_two_kinks_of_h_leave_only_critical():
    problem = as_problem(deviations(np.eye(2), 1, 3), deviations(np.eye(2), 1))
    result = dcx.minimize(problem, [3, -2])
    assert (result.success, result.stationarity) == (True, "critical")
    certificate = dcx.certify(problem, [1, 1])
    assert (certificate.stationary, certificate.direction) == (False, None)


@pytest.mark.parametrize("method", METHODS)
def test_a_g_that_shows_itself_not_convex_gets_no_claim_at_a_kink(method):
    problem = dcx.Problem(
        lambda x: np.sqrt(np.abs(x - 1) + 0.01).sum(), grad_g=lambda x: np.sign(x - 1) / 2 / np.sqrt(abs(x - 1) + 0.01)
    )
    result = dcx.minimize(problem, [3.3, -2.1], method=method)
    assert_allclose(result.x, 1, atol=1e-6)
    assert (result.status, result.stationarity) == (Status.NUMERICAL_ERROR, "unknown")
    assert "not convex" in result.message


def test_a_smooth_g_that_is_not_convex_is_left_to_the_poll():
    result = dcx.minimize(dcx.Problem(rosen, grad_g=rosen_der), [-1.2, 1], method="bundle")
    assert result.stationarity == "d-stationary"
    assert_allclose(result.x, 1, atol=1e-5)


def test_auto_names_the_method_that_finished():
    A = np.random.default_rng(0).normal(size=(30, 5))
    smooth = dcx.Problem(lambda x: logsumexp(A @ x), grad_g=lambda x: softmax(A @ x) @ A)
    assert dcx.minimize(smooth, np.ones(5)).method == "bdca+"
    kinked = as_problem(deviations(A, 1))
    assert dcx.minimize(kinked, np.ones(5)).method == dcx.multistart(kinked, np.eye(5)).method == "bundle"
    by_scipy = dcx.scipy_method(deviations(A, 1)[0], np.ones(5), jac=deviations(A, 1)[1])
    assert by_scipy.success
    assert by_scipy.fun == pytest.approx(dcx.minimize(kinked, np.ones(5)).fun, rel=1e-8)


@pytest.mark.parametrize("region", ["none", "box", "rows"])
def test_an_added_convex_block_joins_the_other_blocks(region):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(12, 4)), rng.normal(size=12)
    rest = 0.3 * L1Norm() + LinfNorm() + Max(SquaredNorm(), Linear([1, 2, 0, 1])) - Max(0, Linear([0.1, 0, 0, 0]) + 9)
    arguments = {"none": {}, "box": {"bounds": (0.1, 1)}, "rows": {"constraints": LinearConstraint(A[:2], 1)}}[region]
    exact = L1Norm().compose(A, -b) + rest
    expected = dcx.minimize(exact, np.ones(4), **arguments).fun
    for problem, method in ((Convex(*deviations(A, b)) + rest, "auto"), (exact, "bundle")):
        result = dcx.minimize(problem, np.ones(4), method=method, **arguments)
        assert (result.method, result.stationarity) == ("bundle", "d-stationary")
        assert result.fun == pytest.approx(expected, rel=1e-7)
        assert dcx.certify(problem, result.x, **arguments)


@pytest.mark.parametrize(
    ("unit", "height", "level", "shift"), [(1e-6, 1, 0, 0), (1e6, 1e-9, 0, 0), (1, 1e9, 1e15, 1e3)]
)
def test_units_do_not_matter(unit, height, level, shift):
    (g, slope), x0, _, least = draw_fit(0, "none")
    problem = dcx.Problem(
        lambda x: height * g(x / unit - shift) + level, grad_g=lambda x: height / unit * slope(x / unit - shift)
    )
    result = dcx.minimize(problem, (x0 + shift) * unit)
    assert result.stationarity == "d-stationary"
    assert g(result.x / unit - shift) == pytest.approx(least, rel=1e-6)


def test_variables_of_uneven_units_cost_few_more_calls():
    A, units = np.random.default_rng(0).normal(size=(30, 10)), np.logspace(-3, 3, 10)

    def problem(units):
        g, slope = deviations(A * units, 1)
        return as_problem((lambda x: g(x) + x**2 @ units**2, lambda x: slope(x) + 2 * x * units**2))

    plain, uneven = (dcx.minimize(problem(each), 1 / each, method="bundle") for each in (np.ones(10), units))
    assert uneven.stationarity == "d-stationary"
    assert uneven.fun == pytest.approx(plain.fun, rel=1e-10)
    assert uneven.nfev < 4 * plain.nfev


def test_limits_and_an_endless_fall():
    g, x0, *_ = draw_fit(0, "none")
    result = dcx.minimize(as_problem(g), x0, method="bundle", maxiter=4)
    assert (result.status, result.stationarity, result.nfev) == (Status.ITERATION_LIMIT, "unknown", 5)
    falling = as_problem(deviations(np.array([[1.0, -1]]), 0), deviations(np.array([[0.1, 0.1]]), 0))
    assert [dcx.minimize(falling, [1, 2], method=method).status for method in METHODS] == [Status.UNBOUNDED] * 2
    with pytest.raises(ValueError, match="grad_g"):
        dcx.minimize(dcx.Problem(g[0]), x0, method="bundle")


def test_more_cuts_than_places_are_merged(monkeypatch):
    monkeypatch.setattr(dcx.methods._bundle, "_MOST_ENTRIES", 0)  # leaves ten places
    centre = np.linspace(-1, 1, 15)
    problem = dcx.Problem(
        lambda x: (x - centre) @ (x - centre) + np.abs(x).sum(), grad_g=lambda x: 2 * (x - centre) + np.sign(x)
    )
    result = dcx.minimize(problem, np.cos(np.arange(15)), method="bundle", maxiter=2000)
    assert result.fun == pytest.approx(problem(np.sign(centre) * np.maximum(np.abs(centre) - 0.5, 0)), abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "bundle", "bdca+", "dca", "gfd", "rfd"])
@pytest.mark.parametrize("form", ["problem", "blocks"])
@pytest.mark.parametrize("region", ["box", "rows", "simplex"])
def test_no_function_is_called_twice_at_a_point_nor_outside_the_bounds(region, form, method):
    calls = Counter()

    def watched(name, function):
        def call(x):
            calls[name, *x] += 1
            return function(x)

        return call

    kinked, x0, arguments, _ = draw_fit(1, region)
    takes_kinks = method in METHODS
    g = kinked if takes_kinks else (lambda x: np.cosh(x - 0.3).sum(), lambda x: np.sinh(x - 0.3))
    functions = [watched(*pair) for pair in enumerate([*g, *deviations(np.eye(x0.size), 0, 0.01)])]
    problem = as_problem(functions[:2], functions[2:])
    if form == "blocks":
        problem = (Convex if takes_kinks else Smooth)(*functions[:2]) - Convex(*functions[2:])
    x = dcx.minimize(problem, x0, method=method, rng=0, **arguments).x
    assert max(calls.values()) == 1
    points = np.array(list(calls))[:, 1:]
    calls.clear()
    dcx.certify(problem, x, **arguments)
    assert max(calls.values()) == 1
    points = np.r_[points, np.array(list(calls))[:, 1:]]
    low, high = (0, 1) if region == "simplex" else (-0.5, 0.7)
    assert low <= points.min() <= points.max() <= high


def test_a_later_solve_sees_changed_data():
    centre = np.ones(2)
    functions = lambda x: (x - centre) @ (x - centre), lambda x: 2 * (x - centre)
    for problem in (as_problem(functions), Smooth(*functions)):
        for value in (1, 2, 3):
            centre[:] = value
            assert_allclose(dcx.minimize(problem, [0, 0]).x, value)
            assert problem([0, 0]) == 2 * value**2
