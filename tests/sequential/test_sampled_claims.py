"""Inputs on which a solver of callables is tempted to claim what is not so, and answers that no user would keep."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

import dcx
from dcx import Status
from dcx.functions import Convex, L1Norm, Linear, Smooth, SquaredNorm


def solve(fun, jac, x0, **arguments):
    return minimize(fun, x0, jac=jac, method=dcx.scipy_method, **arguments)


def ball(radius):
    return NonlinearConstraint(lambda x: x @ x, -np.inf, radius**2, lambda x: 2 * x)


def stiff(weights, turn, centre):
    """The sum of weights * (turn @ (x - centre)) ** 2, and its gradient."""
    return lambda x: weights @ (turn @ (x - centre)) ** 2, lambda x: 2 * weights * (turn @ (x - centre)) @ turn


@pytest.mark.parametrize("constraint", [ball(10), SquaredNorm() <= 100], ids=["callable", "block"])
@pytest.mark.parametrize("angle", [0, 0.6])
@pytest.mark.parametrize("weights", [(1e8, 1), (1e11, 1), (1, 1e-11), (1e13, 1e4)])
def test_a_stiff_direction_hides_no_soft_one(weights, angle, constraint):
    turn, centre = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), np.array([1.0, 3.0])
    fun, grad = stiff(np.array(weights), turn, centre)
    problem = dcx.Problem(fun, grad_g=grad)
    result = dcx.minimize(problem, [0, 0], constraints=constraint)
    assert result.stationarity == "d-stationary" and result.x == pytest.approx(centre, abs=1e-4)
    assert dcx.certify(problem, result.x, constraints=constraint)
    for miss in (0, 1e-9, 1e-8):  # a miss along the stiff direction, within the resolution, gives a large gradient
        assert not dcx.certify(problem, centre - 3 * turn[1] + miss * turn[0], constraints=constraint)


@pytest.mark.parametrize("n", [6, 30])
def test_many_stiff_directions_hide_no_soft_one(n):
    rng = np.random.default_rng(n)
    turn, centre = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.standard_normal(n)
    fun, grad = stiff(np.r_[1, 10 ** rng.uniform(7, 10, n - 1)], turn, centre)
    result = solve(fun, grad, np.zeros(n), constraints=ball(100))
    assert result.success and result.x == pytest.approx(centre, abs=1e-4)
    aside = centre + turn[0] + 1e-9 * rng.standard_normal(n)
    assert not dcx.certify(dcx.Problem(fun, grad_g=grad), aside, constraints=ball(100))


@pytest.mark.parametrize("slope", [1e4, 1e11])
def test_a_large_gradient_hides_no_small_one(slope):
    wall = NonlinearConstraint(lambda x: x[0] + x[1], 0, np.inf, lambda x: np.ones(2))
    result = solve(
        lambda x: slope * x.sum() + (x[0] - x[1] - 3) ** 2,
        lambda x: slope + 2 * (x[0] - x[1] - 3) * np.array([1, -1]),
        [1, 1],
        constraints=wall,
    )
    assert result.success and result.x == pytest.approx([1.5, -1.5], abs=1e-2)


@pytest.mark.parametrize("narrowness", [1e3, 1e4, 1e6])
@pytest.mark.parametrize("wave", [0, 1])
def test_a_wedge_is_not_unbounded(wave, narrowness):
    wedge = NonlinearConstraint(
        lambda x: [x[1] - wave * np.sin(x[0]), wave * np.sin(x[0]) + x[0] / narrowness - x[1]],
        0,
        np.inf,
        lambda x: [[-wave * np.cos(x[0]), 1], [wave * np.cos(x[0]) + 1 / narrowness, -1]],
    )
    result = solve(lambda x: x[0], lambda x: np.array([1, 0]), [1, 5], constraints=wedge)
    assert result.success and result.x == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_no_success_outside_a_hyperbola(scale):
    hyperbola = NonlinearConstraint(lambda x: scale * x.prod(), scale, scale, lambda x: scale * x[::-1])
    result = solve(lambda x: x[0] ** 2, lambda x: np.array([2 * x[0], 0]), [1, 1], constraints=hyperbola)
    assert result.status != Status.UNBOUNDED and result.x.prod() == pytest.approx(1, rel=1e-7) and result.fun < 1e-10


FALLS = {
    "line": (lambda x: x[1] ** 2 - x[0], NonlinearConstraint(lambda x: x @ x, 1, np.inf, lambda x: 2 * x)),
    "parabola": (lambda x: -x[0], NonlinearConstraint(lambda x: x[1] ** 2 - x[0], 0, 0, lambda x: [-1, 2 * x[1]])),
    "logarithm": (lambda x: -np.log(1 + x[0] ** 2), NonlinearConstraint(lambda x: x[1] ** 2, 0, 1)),
    "overflow": (lambda x: -np.exp(x[0]), NonlinearConstraint(lambda x: x[1] ** 2, 0, 1)),
}


@pytest.mark.parametrize("name", FALLS)
def test_an_endless_fall_has_feasible_points(name):
    fun, constraint = FALLS[name]
    with np.errstate(over="ignore"):
        result = solve(fun, None, [2.0, 0.5], constraints=constraint)
    assert result.status == Status.UNBOUNDED and result.fun == fun(result.x) < -50
    assert result.maxcv <= 1e-8 * np.abs(result.x).max()


@pytest.mark.parametrize("radius", [1e10, 1e20])
def test_a_distant_end_is_not_an_endless_fall(radius):
    result = solve(np.sum, np.ones_like, [0, 0], constraints=ball(radius))
    assert result.success and result.fun == pytest.approx(-np.sqrt(2) * radius)


@pytest.mark.parametrize("fun", [lambda x: np.exp(-x[0]), lambda x: 1 / (1 + x[0] ** 2)])
def test_a_value_that_is_only_approached(fun):
    result = solve(fun, None, [1.0, 0.0], constraints=NonlinearConstraint(lambda x: x[1] ** 2, 0, 1))
    assert result.status != Status.UNBOUNDED and result.fun < 1e-10 and result.nit < 200


def kinked_valley(x):
    return abs(x[0] - 1) + 200 * max(0, abs(x[0]) - x[1])


def kinked_slope(x):
    return np.array([np.sign(x[0] - 1), 0]) + 200 * (abs(x[0]) > x[1]) * np.array([np.sign(x[0]), -1])


@pytest.mark.parametrize("constraint", [SquaredNorm() <= 1e6, ball(1e3)], ids=["block", "callable"])
def test_kinks_in_g_under_an_idle_ball(constraint):
    h, slope = lambda x: 100 * (abs(x[0]) - x[1]), lambda x: 100 * np.array([np.sign(x[0]), -1])
    problem = dcx.Problem(kinked_valley, h, grad_g=kinked_slope, subgrad_h=slope)
    result = dcx.minimize(problem, [-1.2, 1], constraints=constraint)
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(0, abs=1e-6)
    assert dcx.certify(problem, [1, 1], constraints=constraint)
    assert not dcx.certify(problem, [0.5, 0.5], constraints=constraint)


@pytest.mark.parametrize("seed", range(2))
def test_a_convex_callable_agrees_with_its_block(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((6, 3)), rng.standard_normal(6)
    block = L1Norm().compose(A, b)
    hidden = Convex(lambda x: np.abs(A @ x + b).sum(), lambda x: np.sign(A @ x + b) @ A)
    tilt, level = Linear(rng.standard_normal(3)), np.abs(b).sum() + 1
    for state in (
        lambda f: (f + tilt, SquaredNorm() <= 0.5),
        lambda f: (f + 0.5 * L1Norm() + SquaredNorm(), SquaredNorm() <= 9),
        lambda f: (tilt, f <= level),
    ):
        exact, result = (dcx.minimize(p, np.zeros(3), constraints=c) for p, c in map(state, (block, hidden)))
        assert result.success and result.fun == pytest.approx(exact.fun, abs=1e-5)


@pytest.mark.parametrize("jac", [True, False])
def test_no_success_at_a_hidden_kink(jac):
    """From the origin the value rises along both axes, and falls along the diagonal."""
    grad = lambda x: 2 * np.sign(x[0] - x[1]) * np.array([1, -1]) + 1  # noqa: E731
    result = solve(lambda x: 2 * abs(x[0] - x[1]) + x.sum(), grad if jac else None, [0, 0], constraints=ball(1))
    assert not result.success or result.fun == pytest.approx(-np.sqrt(2), abs=1e-5)


@pytest.mark.parametrize(
    ("fun", "grad", "low"),
    [
        (lambda x: x[0] / 2 - abs(x[0]), lambda x: 0.5 - np.sign(x), 0),
        (lambda x: min(x[0] ** 2, x[0]), lambda x: 2 * x if x[0] >= 0 else np.ones(1), -2),
        (lambda x: 1e11 * max(x[0], 0) ** 2 + x[0], lambda x: 2e11 * np.maximum(x, 0) + 1, -2),
    ],
)
def test_one_side_does_not_speak_for_the_other(fun, grad, low):
    assert not dcx.certify(dcx.Problem(fun, grad_g=grad), [0], bounds=(low, 2), constraints=ball(1))
    assert abs(solve(fun, grad, [0], bounds=[(low, 2)], constraints=ball(1)).x[0]) == pytest.approx(1)


def test_differences_that_drown_claim_nothing():
    result = solve(lambda x: 1e13 + (x[0] - 1) ** 2 + (x[1] - 2) ** 2, None, [0, 0], constraints=ball(10))
    assert not result.success and "rounding" in result.message


@pytest.mark.parametrize("jac", [None, np.ones_like])
def test_fixed_variables_may_miss_by_rounding(jac):
    constraint = {"type": "eq", "fun": lambda x: x.sum() - 3 + 4e-13, "jac": jac}
    result = solve(lambda x: x @ x, None, [1, 2], bounds=[(1, 1), (2, 2)], constraints=constraint)
    assert result.stationarity == "d-stationary"
    constraint["fun"] = lambda x: x.sum() - 3 + 1e-5
    assert not solve(lambda x: x @ x, None, [1, 2], bounds=[(1, 1), (2, 2)], constraints=constraint).success


def test_equalities_that_repeat_each_other():
    rows = np.array([[1, 0.3, 1, 0], [0, 1, 0.7, 1], [1, 1.3, 1.7, 1]])
    constraint = {"type": "eq", "fun": lambda x: rows @ x - [1, 2, 3]}
    result = solve(lambda x: x @ x, None, [3, 1, 4, 1], constraints=constraint)
    assert result.success and result.x == pytest.approx(np.linalg.pinv(rows) @ [1, 2, 3], abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_scales_do_not_matter(seed):
    """Hock and Schittkowski's problem 71, with its variables, rows and objective in other units."""
    rng = np.random.default_rng(seed)
    units, sizes, weight = 10 ** rng.uniform(-8, 8, 4), 10 ** rng.uniform(-8, 8, 2), 10 ** rng.uniform(-8, 8)

    def grad(x):
        a, b, c, d = x / units
        return weight * np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)]) / units

    rows = NonlinearConstraint(
        lambda x: sizes * [(x / units).prod(), (x / units) @ (x / units)],
        sizes * [25, 40],
        sizes * [np.inf, 40],
        lambda x: sizes[:, None] * [(x / units).prod() / x, 2 * x / units**2],
    )
    result = solve(
        lambda x: weight * ((y := x / units)[0] * y[3] * y[:3].sum() + y[2]),
        grad,
        units * [1, 5, 5, 1],
        bounds=np.c_[units, 5 * units],
        constraints=rows,
    )
    assert result.success and result.fun / weight == pytest.approx(17.0140173, abs=1e-5)


@pytest.mark.parametrize("jac", [None, lambda x: x[::-1]])
def test_a_maximum_is_left(jac):
    line = {"type": "eq", "fun": lambda x: x.sum() - 5}
    result = solve(np.prod, jac, [0, 0], bounds=[(0, 5)] * 2, constraints=line)
    assert result.success and result.fun == pytest.approx(0, abs=1e-9)


def test_a_saddle_beside_a_block_is_left():
    result = dcx.minimize(Smooth(np.prod, lambda x: x[::-1]), [0, 0], constraints=SquaredNorm() <= 2)
    assert result.success and result.fun == pytest.approx(-1)


def test_a_flat_minimum_ends_promptly():
    """Hock and Schittkowski's problem 26."""

    def grad(x):
        a, b = 2 * (x[0] - x[1]), 4 * (x[1] - x[2]) ** 3
        return np.array([a, b - a, -b])

    row = NonlinearConstraint(
        lambda x: (1 + x[1] ** 2) * x[0] + x[2] ** 4, 3, 3, lambda x: [1 + x[1] ** 2, 2 * x[0] * x[1], 4 * x[2] ** 3]
    )
    result = solve(lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4, grad, [-2.6, 2, 2], constraints=row)
    assert result.success and result.fun < 1e-12 and result.nfev <= 50


def test_no_success_short_of_a_cusp():
    """Hock and Schittkowski's problem 13, which has no multipliers at its minimum."""
    cusp = {"type": "ineq", "fun": lambda x: (1 - x[0]) ** 3 - x[1], "jac": lambda x: [-3 * (1 - x[0]) ** 2, -1]}
    result = solve(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2, lambda x: 2 * (x - [2, 0]), [0, 0], bounds=[(0, 9)] * 2, constraints=cusp
    )
    assert result.fun == pytest.approx(1, abs=1e-6)


def test_callables_that_cancel_to_rounding_are_no_success():
    def solve(common):
        problem = dcx.Problem(
            lambda x: common + (x - 2) @ (x - 2),
            lambda x: common + 0 * x.sum(),
            grad_g=lambda x: 2 * (x - 2),
            subgrad_h=np.zeros_like,
        )
        disc = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
        return dcx.minimize(problem, [0.0, 0.0], constraints=disc)

    assert solve(1e3).success
    assert solve(1e3).fun == pytest.approx((np.sqrt(8) - 1) ** 2)
    assert solve(1e15).status == Status.NUMERICAL_ERROR
    assert "rounding" in solve(1e15).message
