"""Models at the edge of a domain, badly scaled ones, CVXPY's conventions, and variables that are used again."""

import warnings
from contextlib import suppress
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import dcx.cvxpy  # noqa: F401
from dcx._core.runtime.context import Context
from dcx._judge.programs import ProgramJudge
from dcx.cvxpy._check import Check
from dcx.cvxpy._translation import Translation

pytestmark = pytest.mark.filterwarnings("error:dcx ended", "error:.*domain of")
recent = pytest.mark.skipif(not hasattr(cp, "nlp"), reason="needs a recent CVXPY")


def least(objective, constraints=(), **options):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    value = problem.solve(method="dcx", seed=0, **options)
    assert problem.status == cp.OPTIMAL
    return value


def status_of(problem):
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        problem.solve(method="dcx", seed=0, max_time=10)
    return problem.status


#: Of two numbers: the objective, the constraints and the least value.
EDGES = {
    "entr at 0": lambda x, y: (cp.entr(x) + y**2, [x <= 0.5], 0),
    "entr near 0": lambda x, y: (50 * x - cp.entr(x) + y**2, [], 0),
    "entr held at 0": lambda x, y: (-cp.entr(x) - cp.entr(y), [x + y == 1, x <= 0], 0),
    "entr of a row": lambda x, y: (40 * (x - y) - cp.entr(x - y) + (y - 1) ** 2, [], 0),
    "rel_entr at the origin": lambda x, y: (cp.rel_entr(x, y) + x + y, [], 0),
    "rel_entr near 0": lambda x, y: (cp.rel_entr(x, y) + 60 * x + (y - 1) ** 2, [], 0),
    "kl_div of 0": lambda x, y: (cp.kl_div(0, x) + (y - 1) ** 2, [x >= y], 0.75),
    "quad_over_lin at the origin": lambda x, y: (cp.quad_over_lin(x, y) + y, [x >= 0, y <= 1], 0),
    "quad_over_lin of rows": lambda x, y: (cp.quad_over_lin(x + y - 1, x - y) + 3 * x, [], 1.5),
    "geo_mean at the origin": lambda x, y: (x + y - cp.geo_mean(cp.hstack([x, y])), [], 0),
    "geo_mean at an edge": lambda x, y: (cp.geo_mean(cp.hstack([x, y])) + (y - 1) ** 2, [x <= 2], 0),
    "xexp at 0": lambda x, y: (cp.xexp(x) + y**2, [], 0),
    "a divisor near 0": lambda x, y: (1e-12 / x + x + y**2, [x >= 0], 2e-6),
    "a negative divisor": lambda x, y: (y / x - x, [x <= 0, y <= -4], 4),
    "a divisor of either sign": lambda x, y: (cp.square(1 / x + 4) + cp.square(y / x - 1), [], 0),
    "a product with a zero": lambda x, y: (cp.prod(cp.hstack([x, y, x + 1])), [x >= 0, y >= 1], 0),
    "the exponential cone's face": lambda x, y: (y - x, [cp.ExpCone(x, y, 0 * x)], 0),
    "the power cone's tip": lambda x, y: (x + y, [cp.PowCone3D(x, y, x - y, 0.3)], 0),
}
if hasattr(cp, "nlp"):
    EDGES |= {
        "tan near its pole": lambda x, y: (-x + y**2, [cp.nlp.tan(x) <= 1e4], -np.arctan(1e4)),
        "atanh near its pole": lambda x, y: (x + y**2, [cp.nlp.atanh(x) >= -5], -np.tanh(5)),
        "normcdf in its tail": lambda x, y: (-x + y**2, [cp.nlp.normcdf(x) <= 1e-3], 3.090232306),
    }


@pytest.mark.parametrize("name", EDGES)
def test_the_edge_of_a_domain(name):
    objective, constraints, value = EDGES[name](cp.Variable(), cp.Variable())
    assert least(objective, constraints) == pytest.approx(value, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(("norm", "value"), [(cp.norm_inf, 0.2593), (cp.norm1, 14.939)])
def test_a_polynomial_fit_whose_columns_differ_widely(norm, value):
    t = np.linspace(0, 100, 100)
    assert least(norm(np.vander(t, 6) @ cp.Variable(6) - np.sin(t / 10))) == pytest.approx(value, rel=3e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_lasso_by_quad_over_lin(seed):
    rng = np.random.default_rng(seed)
    x, y = cp.Variable(12), cp.Variable(12)
    loss = cp.sum_squares(rng.normal(size=(20, 12)) @ x - rng.normal(size=20))
    ours = least(objective := loss + 2 * sum(cp.quad_over_lin(x[i], y[i]) + y[i] for i in range(12)))
    assert objective.value == pytest.approx(ours)
    assert ours == pytest.approx(cp.Problem(cp.Minimize(loss + 4 * cp.norm1(x))).solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_a_product_of_factors_of_very_different_sizes(unit):
    a, q = cp.Variable(bounds=[0.001, 0.2]), cp.Variable(bounds=[0, 1e7 * unit])
    assert least(q / (1e6 * unit) + 10 * a, [a * q >= 25_000 * unit]) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("objective", [lambda x: cp.log(cp.sum(cp.exp(x))), lambda x: cp.sqrt(cp.sum(cp.exp(x)))])
def test_an_overflow_is_not_optimal(objective):
    assert status_of(cp.Problem(cp.Maximize(objective(cp.Variable(3))))) != cp.OPTIMAL


def test_an_underflow_is_not_unbounded():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [cp.exp(2 * x) + cp.exp(3 * x) <= cp.exp(5 * x)])
    assert status_of(problem) != cp.UNBOUNDED
    assert problem.status != cp.OPTIMAL or problem.value == pytest.approx(0.2812, abs=1e-4)


@pytest.mark.parametrize("huge", [1e9, 1e20, np.inf])
def test_a_limit_that_stands_for_none(huge):
    x, limits = cp.Variable(2), np.array([0.5, huge])
    assert least(cp.sum_squares(x) - cp.sum(cp.minimum(2 * x, limits))) == pytest.approx(-1.4375)
    assert least(cp.sum_squares(x) + cp.sum(cp.maximum(-limits, 2 * x, x - 9))) == pytest.approx(-1.4375)
    assert least(cp.sum_squares(x - 1) + 4 * cp.sum(cp.pos(x - limits))) == pytest.approx(0.25)


def test_the_domain_of_a_whole_power():
    x = cp.Variable()
    cube = cp.Problem(cp.Minimize(x**3), [x >= -2, x <= -1])
    with pytest.warns(UserWarning, match="domain of .*nlp=True"):
        cube.solve(method="dcx")
    assert cube.status == cp.INFEASIBLE
    with pytest.warns(UserWarning, match="domain of .* binds"):
        assert least(x**6 + 2 * x) == pytest.approx(0, abs=1e-8)
    assert least(x**6 + 2 * x, [x >= 0]) == pytest.approx(0, abs=1e-8)
    assert least(x**6 - 6 * x) == pytest.approx(-5)
    assert least(x**3, cube.constraints, nlp=True) == pytest.approx(-8)
    assert least(x**6 + 2 * x, nlp=True) == pytest.approx(-1.3379, abs=1e-4)
    assert least(x**-2 - x, [x <= -0.5], nlp=True) == pytest.approx(3 / 4 ** (1 / 3))


@recent
def test_an_exact_even_power_has_no_domain():
    x = cp.Variable()
    assert least(cp.power(x, 6, approx=False) + 2 * x) == pytest.approx(-1.3379, abs=1e-4)


def test_the_nonlinear_path_takes_a_divisor_to_be_positive():
    x = cp.Variable()
    assert least(x + 1 / x, nlp=True) == pytest.approx(2)


def test_a_batched_product_is_solved_or_refused():
    T, M = cp.Variable((2, 3, 3)), np.eye(3) + 1
    try:
        objective = cp.sum(cp.square(T @ M - 1))
    except ValueError:
        pytest.skip("this CVXPY has no batched products")
    try:
        assert least(objective) == pytest.approx(0, abs=1e-10)
    except cp.SolverError as error:
        assert "cannot translate a batched product" in str(error)
    else:
        assert T.value == pytest.approx(np.full((2, 3, 3), 0.25))


def test_a_long_cumulative_sum_costs_its_length():
    price, flow, seen = np.sin(np.arange(300) / 7), cp.Variable(300, bounds=[-1, 1]), []
    level = cp.cumsum(flow)
    problem = cp.Problem(cp.Minimize(price @ flow + cp.sum_squares(flow)), [level >= 0, level <= 3])
    assert Translation(problem).linear.values.rows.size < 3 * 300
    ours = problem.solve(method="dcx", seed=0, history=True, callback=lambda state: seen.append(state.x.size))
    result, dual = problem.solver_stats.extra_stats, problem.constraints[1].dual_value
    assert np.array_equal(result.x, flow.value)
    assert {*seen, result.history.x.shape[1]} == {300}
    assert ours == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)
    assert dual == pytest.approx(problem.constraints[1].dual_value, abs=1e-3)


def test_a_steep_edge_does_not_widen_a_constraints_allowance():
    x, y = cp.Variable(), cp.Variable()
    model = Translation(cp.Problem(cp.Minimize(x), [cp.rel_entr(x, y - 1) <= 1])).model
    judge = ProgramJudge(model.finish(model.x[:1], rescale=False), Context(), 1e-8)
    assert not judge.standing(np.array([1, 1 + 1e-15])).is_feasible
    assert judge.standing(np.array([1, 1 + np.exp(-1)])).is_feasible


def test_the_check_takes_a_ratio_of_noise_as_the_kink():
    x, y = cp.Variable(), cp.Variable()
    objective = cp.quad_over_lin(x, y)
    translation = Translation(cp.Problem(cp.Minimize(objective)))
    near, far = ({x.id: np.array(top), y.id: np.array(1e-18)} for top in (1e-9, 1.0))
    assert Check(translation, near).agrees(objective, 1.0)
    assert Check(translation, near, at_kinks=True).agrees(objective, 0.0)
    assert Check(translation, far, at_kinks=True).value(objective) > 1e17


def test_a_product_is_not_lost_where_it_has_no_gradient():
    x = cp.Variable(3, nonneg=True)
    assert least(cp.sum(x), [cp.prod(x) >= 8]) == pytest.approx(6)


@pytest.mark.parametrize(("ripple", "starts"), [(0.01, 2), (30.0, 8)])
def test_a_large_model_gets_more_starts_if_the_first_two_differ(ripple, starts):
    x = cp.Variable(300, bounds=[-2, 2])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x) - x + ripple * cp.square(x**2 - 1))))
    problem.solve(method="dcx", seed=0)
    result = problem.solver_stats.extra_stats
    assert (result.all_fun.size, result.all_fun.min(), "duals" in result) == (starts, result.fun, False)


def test_best_of_draws_its_starts_within_the_sample_bounds():
    x = cp.Variable()
    x.sample_bounds = (2, 3)
    problem = cp.Problem(cp.Minimize(cp.square(x**2 - 4) + x))
    problem.solve(method="dcx", best_of=5, nlp=True, seed=0)
    assert problem.solver_stats.extra_stats.all_x == pytest.approx(np.full((5, 1), 1.968), abs=1e-3)


@pytest.mark.parametrize("limits", [lambda x: [cp.square(x) == 1], lambda x: [cp.square(x) >= 1, cp.abs(x) <= 2]])
def test_problems_in_turn_on_one_variable(limits):
    rng, x = np.random.default_rng(0), cp.Variable(8)
    for _ in range(3):
        A = rng.normal(size=(12, 8))
        assert least(cp.sum_squares(A @ (x - rng.choice([-1, 1], 8))), limits(x)) == pytest.approx(0, abs=1e-9)


def test_an_earlier_answer_is_kept_unless_another_is_lower():
    x = cp.Variable(6)
    for signs in list(product([-1.0, 1.0], repeat=6))[::21]:
        x.value = np.array(signs)
        for _ in range(2):
            assert least(-cp.sum_squares(x), [x >= -1, x <= 1]) == pytest.approx(-6)
            assert x.value == pytest.approx(signs)
