"""Dual values beside Clarabel's, and cones."""

import cvxpy as cp
import numpy as np
import pytest

import dcx.cvxpy  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error:dcx ended")


BY_COLUMNS = np.array([[0.2, 0.5, 0.6], [0.8, 0.5, 0.4]])
BY_ROWS = np.array([[0.2, 0.3, 0.5], [0.1, 0.1, 0.8]])

#: On a 2 by 3 matrix, a vector of 3 and a number.
CONSTRAINTS = {
    "bounds": lambda X, x, t: [X >= 0, X[0] <= 0.5, -2 * x >= 0.4, t == 1, x >= -5],
    "constant on the left": lambda X, x, t: [cp.Constant(1) == cp.sum(x), cp.Constant(0.5) <= X + t],
    "rows": lambda X, x, t: [X[0] + X[1] == x, cp.sum(X, axis=1) <= t, x[0] - t >= 1],
    "broadcast": lambda X, x, t: [t >= X, t >= x],
    "signs": lambda X, x, t: [cp.NonNeg(X - 0.1), cp.Zero(x - t), cp.Zero(cp.sum(X) - 4)],
    "curved": lambda X, x, t: [cp.square(X) <= 0.5 + t, cp.log(x + 1) >= 0.1, cp.norm1(X[0] - x) <= 0.3],
    "entropy": lambda X, x, t: [cp.sum(cp.entr(x)) >= 1, cp.kl_div(X, t) <= 0.1],
    "mean": lambda X, x, t: [cp.geo_mean(x) >= 1 + t, cp.quad_over_lin(X, t) <= 1],
    "second order": lambda X, x, t: [cp.SOC(x, X), cp.SOC(t + x[:2], X - 1, axis=1), cp.SOC(t + 1, x)],
    "exponential": lambda X, x, t: [cp.ExpCone(X[0], X[1], x), cp.ExpCone(x[0], t + 1, x[1] + 1)],
    "after unread nodes": lambda X, x, t: [cp.exp(t * np.ones(200))[7] <= 1, cp.SOC(x, X), cp.ExpCone(t, x[0], x[1])],
    "power": lambda X, x, t: [
        cp.PowCone3D(X[0], X[1], x, [0.3, 0.5, 0.6]),
        cp.PowCone3D(t, x[0] + 1, X[0, 0] + 1, 0.4),
    ],
    "power by columns": lambda X, x, t: [cp.PowConeND(X, x, BY_COLUMNS)],
    "power by rows": lambda X, x, t: [cp.PowConeND(X, x[:2], BY_ROWS, axis=1)],
}
if hasattr(cp, "nlp"):  # CVXPY 1.6 scrambles its own duals of this one
    CONSTRAINTS["exponential matrix"] = lambda X, x, t: [cp.ExpCone(X, np.ones((2, 3)), cp.vstack([x, x + t]))]


def duals_of(problem):
    return [variable.value for constraint in problem.constraints for variable in constraint.dual_variables]


@pytest.mark.parametrize("name", CONSTRAINTS)
@pytest.mark.parametrize("seed", range(2))
def test_duals_are_clarabels(name, seed):
    rng = np.random.default_rng(seed)
    X, x, t = cp.Variable((2, 3)), cp.Variable(3), cp.Variable()
    cost = sum(cp.sum_squares(part - rng.normal(size=part.shape)) for part in (X, x, t))
    problem = cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), CONSTRAINTS[name](X, x, t))
    value, ours = problem.solve(method="dcx", seed=0), duals_of(problem)
    assert problem.status == cp.OPTIMAL
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)
    for mine, theirs in zip(ours, duals_of(problem), strict=True):
        assert np.shape(mine) == np.shape(theirs) or np.size(mine) == np.size(theirs) == 1
        assert np.ravel(mine) == pytest.approx(np.ravel(theirs), abs=2e-3)


def test_a_dual_is_the_rate_of_a_nonconvex_value():
    x, radius = cp.Variable(2), cp.Parameter(value=4.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [0.6, 0.8])), [cp.sum_squares(x) == radius])
    assert problem.solve(method="dcx", seed=0) == pytest.approx(1)
    assert problem.constraints[0].dual_value == pytest.approx(-0.5)  # of (sqrt(r) - 1)^2, with its sign changed


def test_a_bound_that_is_stated_twice_is_priced_once():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(x @ [1, 2] + x[0] ** 1.5), [x >= -1, 2 * x >= 0, x >= 0])
    problem.solve(method="dcx", seed=0)
    assert np.array(duals_of(problem)) == pytest.approx(np.array([[0, 0], [0.5, 1], [0, 0]]), abs=1e-3)


def test_no_duals_are_left_after_a_solve_without_a_solution():
    x, limit = cp.Variable(2), cp.Parameter(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1, cp.sum(x) <= limit])
    problem.solve(method="dcx")
    assert problem.constraints[0].dual_value == pytest.approx([2, 2])
    limit.value = 1.0
    problem.solve(method="dcx")
    assert (problem.status, duals_of(problem)) == (cp.INFEASIBLE, [None, None])
