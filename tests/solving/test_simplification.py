"""Problems that are simplified before their route is chosen: the answer speaks of the problem that was stated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint

import dcx
from dcx._graph.problem import ModelProblem
from dcx._restating.chain import simplify
from dcx._restating.step import Statement
from dcx.functions import GroupNorm, Huber, L1Norm, LeastSquares, Linear, Quadratic, SquaredNorm

N, M = 120, 40
RNG = np.random.default_rng(0)
A, B, SHIFT = RNG.standard_normal((M, N)), RNG.standard_normal(M), RNG.standard_normal(N)
SCALES, EYE, ZEROS = 10 ** RNG.uniform(-4, 4, N), np.eye(N), np.zeros(N)
FIT, LABELS = LeastSquares(A, B), np.arange(N) // 4
LASSO, GROUPS, MCP = FIT + 3 * L1Norm(), FIT + 8 * GroupNorm(LABELS), FIT + 3 * (L1Norm() - Huber(1))
FORM = Quadratic(RNG.standard_normal((N, N)))


def with_residuals():
    """The lasso in (residuals, x)."""
    residuals, x = np.eye(M, M + N), np.eye(N, M + N, M)
    problem = SquaredNorm().compose(residuals) / 2 + 3 * L1Norm().compose(x)
    return problem, {"constraints": LinearConstraint(np.c_[-np.eye(M), A], B, B)}


def with_height():
    """The lasso in (x, a limit on the loss)."""
    x, height = sparse.eye_array(N, N + 1), Linear(np.arange(N + 1) == N)
    return height + 3 * L1Norm().compose(x), {"constraints": [4 * FIT.compose(x) <= 4 * height + 8]}


SIMPLEX = {"bounds": np.c_[-SHIFT / SCALES, np.full(N, np.inf)]}
SIMPLEX["constraints"] = LinearConstraint(SCALES, 1 - SHIFT.sum(), 1 - SHIFT.sum())
#: The restated problem with its arguments, the plain one, and the method of both.
CASES = {
    "shift": (LASSO.compose(EYE, SHIFT), {"bounds": (-9, 9)}, LASSO, "bdca+"),
    "permuted groups": (GROUPS.compose(EYE[::-1] * SCALES, SHIFT), {}, GROUPS, "groups"),
    "scaled MCP": (MCP.compose(np.diag(-SCALES)), {}, None, "bdca+"),
    "simplex": (FORM.compose(np.diag(SCALES), SHIFT), SIMPLEX, None, "bdca+"),
    "infinite bounds": (GROUPS, {"bounds": (-np.inf, np.inf)}, GROUPS, "groups"),
    "idle bounds": (GROUPS, {"bounds": (-50, 50)}, GROUPS, "groups"),
    "idle row": (GROUPS, {"constraints": LinearConstraint(SHIFT, -1e3, 1e3)}, GROUPS, "groups"),
    "idle ball": (LASSO, {"constraints": [SquaredNorm() <= 1e4, FIT >= -1]}, LASSO, "bdca+"),
    "residuals": (*with_residuals(), LASSO, "bdca+"),
    "height": (*with_height(), LASSO - 2, "bdca+"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_plain_route_solves_it(name):
    problem, arguments, plain, method = CASES[name]
    result = dcx.minimize(problem, history=True, rng=0, **arguments)
    assert (result.method, result.stationarity) == (method, "d-stationary")
    assert result.maxcv <= 1e-12
    assert plain is None or result.fun == pytest.approx(dcx.minimize(plain, ZEROS).fun, rel=1e-9)
    assert len(result.history.x) == result.nit + 1
    assert_allclose(result.history.fun, [problem(x) for x in result.history.x], rtol=1e-9, atol=1e-9)
    assert dcx.certify(problem, result.x, **arguments)

    start = result.history.x[0]
    certificate = dcx.certify(problem, start, **arguments)
    step = 1e-7 / np.abs(certificate.direction * (SCALES if name in list(CASES)[1:4] else 1)).max()
    fall = problem(start + step * certificate.direction) - problem(start)
    assert 0 > fall / step == pytest.approx(certificate.slope, rel=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_many_starts(name):
    problem, arguments, *_ = CASES[name]
    one, two = (dcx.multistart(problem, 2, rng=0, n_threads=count, history=True, **arguments) for count in (1, 2))
    assert_array_equal(one.all_x, two.all_x)
    assert_allclose(one.all_fun, [problem(x) for x in one.all_x], rtol=1e-9)
    assert_allclose(one.history.x[-1], one.x, atol=1e-6)


def test_multipliers_are_those_of_the_stated_constraints():
    assert_array_equal(dcx.minimize(LASSO, ZEROS, **CASES["idle ball"][1]).multipliers, [0, 0])
    problem, arguments = with_height()
    arguments["constraints"].insert(0, SquaredNorm().compose(np.eye(N, N + 1)) <= 1e4)
    assert_allclose(dcx.minimize(problem, **arguments).multipliers, [0, 0.25])
    assert np.isnan(dcx.minimize(problem, maxiter=0, **arguments).multipliers).all()


def test_a_point_that_breaks_what_was_removed_is_refused():
    for problem, arguments in (with_residuals(), with_height()):
        x = dcx.minimize(problem, **arguments).x
        x[[0, -1]] -= 0.1
        with pytest.raises(ValueError, match="not feasible"):
            dcx.certify(problem, x, **arguments)


ROW = np.sign(dcx.minimize(LASSO, ZEROS).x)
BINDING = {
    "row": (LASSO, {"constraints": LinearConstraint(ROW, ub=1)}, lambda x: ROW @ x - 1),
    "ball": (LASSO, {"constraints": SquaredNorm() <= 0.1}, lambda x: x @ x - 0.1),
    "bounds": (GROUPS, {"bounds": (-0.05, 0.05)}, lambda x: np.abs(x).max() - 0.05),
    "an endless fall": (Linear(SHIFT), {"constraints": SquaredNorm() <= 1e20}, lambda x: x @ x / 1e20 - 1),
}


@pytest.mark.parametrize("name", BINDING)
def test_a_limit_that_binds_is_brought_back(name):
    problem, arguments, excess = BINDING[name]
    result = dcx.minimize(problem, ZEROS, history=True, **arguments)
    assert result.stationarity == "d-stationary"
    assert excess(result.x) == pytest.approx(0, abs=1e-7)
    assert len(result.history.x) == result.nit + 1
    assert dcx.minimize(problem, ZEROS, **arguments).fun == result.fun
    for maxiter in (0, 1, 2):
        short = dcx.minimize(problem, ZEROS, maxiter=maxiter, **arguments)
        assert short.nit <= maxiter
        assert short.fun == pytest.approx(problem(short.x))


def test_a_callback_stops_a_simplified_solve():
    def stop(_):
        raise StopIteration

    for problem, arguments, *_ in CASES.values():
        result = dcx.minimize(problem, callback=stop, rng=0, **arguments)
        assert (result.status, result.nit) == (dcx.Status.STOPPED_BY_CALLBACK, 1)


def test_a_shift_that_would_take_the_digits_of_x_is_not_trusted():
    problem = SquaredNorm() - Linear(2 * SHIFT) + 1e-14 * L1Norm().compose(EYE, np.full(N, 1e14))
    assert_allclose(dcx.minimize(problem, ZEROS).x, SHIFT, atol=1e-6)


def test_bounds_hold_exactly_and_statuses_carry_through():
    shifted = LASSO.compose(np.diag(SCALES), SHIFT)
    x = dcx.minimize(shifted, bounds=(-0.1, 0.3)).x
    assert (x.min(), x.max()) == pytest.approx((-0.1, 0.3)) and x.min() >= -0.1 and x.max() <= 0.3
    empty = dcx.minimize(shifted, bounds=(0, 1), constraints=LinearConstraint(np.ones(N), ub=-1))
    assert empty.status == dcx.Status.INFEASIBLE
    assert dcx.minimize((L1Norm() - 3 * Huber(1)).compose(EYE, SHIFT)).status == dcx.Status.UNBOUNDED


@pytest.mark.parametrize("row", [None, LinearConstraint([1, 1e12, 0], ub=10)])
def test_a_tiny_variable_is_judged_in_its_own_units(row):
    problem = LeastSquares([[1, 1e12, 0], [1, -1e12, 1], [0, 1e12, 2]], [3, 2, 4])
    assert dcx.minimize(problem, [0, 0, 0], constraints=row).x * [1, 1e12, 1] == pytest.approx([1.8, 1.2, 1.4])
    fixed = dcx.minimize(problem, bounds=[(None, None), (0, 0), (None, None)]).x
    assert dcx.certify(problem, fixed, constraints=row).direction is not None


def test_the_rounding_of_a_shift_does_not_make_dependent_rows_contradict():
    margins = np.r_[np.kron(np.eye(10), np.ones(12)), np.kron(np.ones(10), np.eye(12))]
    for table in np.random.default_rng(1).random((4, N)):
        totals = margins[:, ::-1] @ table[::-1]
        arguments = {"constraints": LinearConstraint(margins, totals, totals)}
        problem = L1Norm().compose(EYE, -table)
        result = dcx.minimize(problem, ZEROS, **arguments)
        assert result.success and result.fun <= N * 1e-8
        assert dcx.certify(problem, table, **arguments).direction is None


def test_a_model_loses_the_variables_that_long_rows_define():
    cp = pytest.importorskip("cvxpy")
    from dcx.cvxpy._translation import Translation

    residuals, x = cp.Variable(M), cp.Variable(N, bounds=[-0.1, 0.1])
    constraints = [cp.sum(x) <= -1, 2 * residuals == A @ x - B, cp.exp(residuals) <= 1.02]
    model = cp.Problem(cp.Minimize(cp.norm1(residuals) + cp.sum_squares(x)), constraints)
    value = model.solve(solver="CLARABEL")
    expected = [np.array(part) for part in (residuals.value, *(limit.dual_value for limit in constraints))]
    x.value = residuals.value = None
    assert model.solve(method="dcx") == pytest.approx(value, rel=1e-6)
    for found, wanted in zip((residuals.value, *(limit.dual_value for limit in constraints)), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-3)

    translation = Translation(model)
    chain = simplify(Statement(ModelProblem(translation.model, translation.objective), None, (M + N,)))
    assert chain.steps[0].restated.shape == (N,)
