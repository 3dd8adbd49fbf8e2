"""Solving through CVXPY: answers, statuses, options and refusals."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest

import dcx
import dcx.cvxpy
from dcx.cvxpy import _translation

pytestmark = pytest.mark.filterwarnings("error:dcx ended", "error:These options")

#: Convex functions of a vector, finite at least where it is near zero.
CONVEX = [
    cp.norm1,
    cp.norm2,
    cp.norm_inf,
    cp.sum_squares,
    cp.max,
    cp.log_sum_exp,
    lambda y: cp.norm(y, 3),
    lambda y: cp.sum(cp.pos(y)),
    lambda y: cp.sum(cp.huber(y, 0.5)),
    lambda y: cp.sum(cp.logistic(y)),
    lambda y: cp.sum(cp.exp(y / 2)),
    lambda y: cp.sum_largest(y, 2),
    lambda y: -cp.sum(cp.log(y + 4)),
    lambda y: -cp.min(cp.sqrt(y + 4)),
    lambda y: cp.sum(cp.inv_pos(y + 4)),
    lambda y: cp.sum(cp.power(cp.abs(y), 1.5)),
    lambda y: cp.square(cp.norm1(y)) / 10,
    lambda y: cp.sum(cp.maximum(cp.square(y), -y, 0.3)),
    lambda y: cp.sum(cp.norm(cp.vstack([y[1:], y[:-1]]), axis=0)),
    lambda y: cp.quad_form(y, np.eye(y.size) + 1),
    lambda y: cp.quad_over_lin(y[1:], y[0] + 4),
]


def random_convex_problem(seed):
    """The origin is strictly feasible."""
    rng = np.random.default_rng(seed)
    x, Y = cp.Variable(rng.integers(2, 7), bounds=[-3, 3]), cp.Variable((2, 2))
    z = cp.hstack([x, cp.vec(Y, "F")])
    x.value, Y.value = np.zeros(x.shape), np.zeros(Y.shape)

    def term(which):
        m = rng.integers(3, 9)
        return CONVEX[which % len(CONVEX)](rng.normal(size=(m, z.size)) @ z + rng.uniform(-2, 2, m))

    objective = term(seed) + rng.uniform(0.1, 2) * term(rng.integers(99)) + rng.normal(size=z.size) @ z
    limited = [term(rng.integers(99)) for _ in range(rng.integers(3))]
    constraints = [cp.abs(Y) <= 2 if seed % 2 else Y >= -2, Y <= 2, *(f <= f.value + 1 for f in limited)]
    if rng.integers(2):
        constraints += [rng.normal(size=z.size) @ z == 0, rng.normal(size=(3, z.size)) @ z <= 1]
    x.value = Y.value = None
    return cp.Problem(cp.Maximize(-objective) if rng.integers(2) else cp.Minimize(objective), constraints)


@pytest.mark.parametrize("seed", range(2 * len(CONVEX)))
def test_random_convex_problems(seed):
    problem = random_convex_problem(seed)
    ours = problem.solve(method="dcx", seed=seed)
    assert problem.status == cp.OPTIMAL
    assert ours == problem.value == pytest.approx(problem.objective.value, rel=1e-12)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-6
    assert ours == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6, abs=1e-6)


def test_boolean_least_squares_against_brute_force():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(12, 8))
    b = A @ rng.choice([-1, 1], 8) + rng.normal(size=12)
    x = cp.Variable(8)
    problem = cp.Problem(cp.Minimize(cp.norm(A @ x - b)), [cp.square(x) == 1])
    best = min(np.linalg.norm(A @ signs - b) for signs in product([-1, 1], repeat=8))
    assert problem.solve(method="dcx", seed=0) == pytest.approx(best, rel=1e-6)
    x.value = np.zeros(8)  # infeasible, and without a gradient of the constraint
    assert problem.solve(method="dcx", seed=0) == pytest.approx(best, rel=1e-6)


def circles(count):
    centres = cp.Variable((count, 2))
    apart = [cp.norm(centres[i] - centres[j]) >= 2 for i, j in combinations(range(count), 2)]
    return cp.Problem(cp.Minimize(cp.max(cp.abs(centres)) + 1), apart)


def test_circles_and_the_result():
    problem = circles(5)
    assert problem.solve(method="dcx", seed=0) == pytest.approx(1 + np.sqrt(2), rel=1e-6)
    result = problem.solver_stats.extra_stats
    assert isinstance(result, dcx.Result)
    assert (result.stationarity, result.multipliers.shape) == ("d-stationary", (10,))
    assert np.array_equal(result.x, problem.variables()[0].value.ravel())
    assert pickle.loads(pickle.dumps(problem)).value == problem.value


def test_the_seed_decides_whatever_runs_the_starts():
    with ThreadPoolExecutor(2) as pool:
        ways = [{"n_threads": 1}, {"n_threads": 2}, {"executor": pool}]
        problems = [circles(4) for _ in ways]
        for problem, way in zip(problems, ways, strict=True):
            problem.solve(method="dcx", seed=3, k_ccp=5, **way)
    first, *others = (problem.solver_stats.extra_stats.all_x for problem in problems)
    assert len(first) == 5
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("effort", ["fast", "default"])
def test_it_starts_from_the_values_that_are_set(effort):
    x = cp.Variable()
    for limits, start in product(([x >= -1, x <= 1], [cp.square(x) <= 1], [cp.square(x) == 1]), (-0.5, 0.5)):
        x.value = start
        cp.Problem(cp.Maximize(cp.square(x)), limits).solve(method="dcx", effort=effort)
        assert x.value == pytest.approx(np.sign(start))


def test_it_leaves_a_kink_where_dccp_stops():
    x = cp.Variable(2, value=[0.5, 0])
    assert cp.Problem(cp.Maximize(cp.norm1(x)), [x >= -1, x <= 1]).solve(method="dcx") == 2


@pytest.mark.parametrize("p", [1, 2, "inf"])
def test_the_origin_is_no_maximum_of_a_norm(p):
    x = cp.Variable(2, value=[0, 0])
    assert cp.Problem(cp.Maximize(cp.norm(x, p)), [cp.norm1(x) <= 1]).solve(method="dcx") == pytest.approx(1)


@pytest.mark.parametrize("p", [1.2, 3, 10])
def test_the_kink_of_another_norm_is_judged(p):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + 10 * cp.norm(x, p)))
    assert problem.solve(method="dcx", seed=0) == pytest.approx(2, rel=1e-6)
    assert (problem.status, problem.solver_stats.extra_stats.stationarity) == (cp.OPTIMAL, "d-stationary")


def test_thorough():
    x = cp.Variable(value=-0.5)
    problem = cp.Problem(cp.Maximize(cp.square(x)), [cp.square(x - 0.5) <= 2.25])
    assert problem.solve(method="dcx") == pytest.approx(1)
    assert problem.solve(method="dcx", effort="thorough", seed=0) == pytest.approx(4)


def test_parameters_are_read_at_each_solve():
    x, target = cp.Variable(2), cp.Parameter(2, name="target")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.norm(x) == 1])
    with pytest.raises(cp.error.ParameterError, match="target in the objective"):
        problem.solve(method="dcx")
    for target.value in ([3, 4], [0, -2]):
        problem.solve(method="dcx", seed=0)
        assert x.value == pytest.approx(target.value / np.linalg.norm(target.value), abs=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "attribute",
    [
        {"nonneg": True},
        {"nonpos": True},
        {"bounds": [-0.5, None]},
        {"bounds": [-np.arange(9.0).reshape(3, 3) / 9, 0.3]},
        {"symmetric": True},
        {"diag": True},
        {"sparsity": ([0, 2], [1, 0])},
    ],
    ids=lambda attribute: next(iter(attribute)),
)
def test_attributes(attribute):
    X = cp.Variable((3, 3), **attribute)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - np.random.default_rng(0).normal(size=(3, 3)))))
    ours = problem.solve(method="dcx")
    assert ours == pytest.approx(problem.objective.value)
    assert ours == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)
    assert ours == pytest.approx(problem.solve(method="dcx"))


def test_other_forms_of_constraints():
    X, t = cp.Variable((2, 3)), cp.Variable(3)
    constraints = [cp.SOC(t, X - 1), cp.SOC(t[:2], X, axis=1), cp.NonNeg(X[0] - 0.2), cp.Zero(X[1, 0] + 1)]
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [*constraints, t >= np.array([-np.inf, 1, 2]), t[0] >= 2 * X])
    best = problem.solve(solver="CLARABEL")
    X.value = t.value = None
    assert problem.solve(method="dcx", seed=0) == pytest.approx(best, rel=1e-6)


def test_domains_are_constraints():
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(cp.sum(x**2.5 + x))).solve(method="dcx", seed=0) == pytest.approx(0, abs=1e-9)
    problem = cp.Problem(cp.Minimize(cp.sqrt(1 - x[0] - x[1]) + 0.1 * cp.sum_squares(x)))
    assert problem.solve(method="dcx", seed=0) == pytest.approx(0.05, abs=1e-3)


def test_random_starts_do_not_overflow():
    x = cp.Variable(3, bounds=[-5000, 5000])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x)) - cp.norm(x)), [cp.sum(x) <= 9000])
    assert problem.solve(method="dcx", seed=0) <= -5000


def test_problems_without_a_solution():
    x = cp.Variable(2, value=[1, 1])
    for objective in (cp.sum(x), cp.norm(x - 1)):
        for constraints in ([x >= 1, x <= 0], [x >= 1, cp.sum(x) <= 1], [cp.Parameter(value=1) <= 0]):
            problem = cp.Problem(cp.Minimize(objective), constraints)
            assert (problem.solve(method="dcx", seed=0), problem.status, x.value) == (np.inf, cp.INFEASIBLE, None)
    problem = cp.Problem(cp.Maximize(x[0]), [cp.norm(x) >= 2, cp.abs(x) <= 1])
    with pytest.warns(UserWarning, match="another start may meet them"):
        assert (problem.solve(method="dcx", seed=0), problem.status) == (-np.inf, cp.INFEASIBLE_INACCURATE)
    for constraints in ([x >= 0], [cp.norm(x) >= 1]):
        problem = cp.Problem(cp.Maximize(cp.norm1(x)), constraints)
        assert (problem.solve(method="dcx", seed=0), problem.status, x.value) == (np.inf, cp.UNBOUNDED, None)


def test_a_problem_of_constants():
    assert cp.Problem(cp.Maximize(3)).solve(method="dcx") == 3


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"maxiter": 1}, {"max_time": 0}])
def test_limits(limit):
    problem = circles(4)
    with pytest.warns(UserWarning, match="user_limit") as caught:
        problem.solve(method="dcx", seed=0, **limit)
    assert problem.status == cp.USER_LIMIT
    assert problem.value == pytest.approx(problem.objective.value)
    assert caught[0].filename == __file__


def test_options(capsys):
    problem = circles(2)
    with pytest.warns(UserWarning, match="no effect on dcx: tau_ini, mu, solver, eps") as caught:
        problem.solve(method="dcx", tau_ini=1, mu=2, solver="SCS", eps=1e-3, verbose=True, max_iter=100)
    assert [warning.filename for warning in caught] == [__file__]
    assert "d-stationary" in capsys.readouterr().err
    for options, words in (({"sed": 0}, "no option 'sed'"), ({"seed": 0, "rng": 1}, "same"), ({"k_ccp": 1.5}, "k_ccp")):
        with pytest.raises(TypeError, match=words):
            problem.solve(method="dcx", **options)


X = cp.Variable((2, 2), name="X")


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        (
            cp.sum(cp.Variable(2, integer=True, name="k")),
            [],
            "variable k, which is integer. Use a mixed-integer solver",
        ),
        (cp.sum(cp.Variable(2, boolean=True, name="b")), [], "variable b, which is Boolean"),
        (cp.trace(cp.Variable((2, 2), PSD=True, name="S")), [], "variable S, which is semidefinite"),
        (cp.norm(cp.Variable(2, complex=True, name="z")), [], "variable z, which is complex"),
        (cp.norm(1j * X[0] + 1), [], "complex numbers in the objective.*real and imaginary"),
        (1 + cp.normNuc(X), [], r"atom normNuc in the objective: normNuc\(X\)"),
        (0, [X >= 0, cp.lambda_max(X) <= 1], r"atom lambda_max in constraints\[1\]"),
        (0, [X >> 0], r"PSD constraint in constraints\[0\]"),
        (0, [cp.FiniteSet(X[0], [1, 2])], r"FiniteSet constraint in constraints\[0\].*mixed-integer solver"),
        (X[0, 0] / 0, [], "division by zero"),
    ],
)
def test_refusals(objective, constraints, words):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with pytest.raises(cp.SolverError, match=words):
        problem.solve(method="dcx")
    assert problem.status is None


@pytest.mark.parametrize("place", ["objective", "constraints"])
def test_a_mistranslation_does_not_pass(place, monkeypatch):
    monkeypatch.setitem(_translation._RULES, "exp", lambda build, atom, y: 0.999 * build.model.exp(y.vector))
    x = cp.Variable()
    stated = {"objective": (cp.Minimize(cp.exp(x) - x), []), "constraints": (cp.Maximize(x), [cp.exp(x) <= 2])}
    problem = cp.Problem(*stated[place])
    with pytest.raises(cp.SolverError, match=f"{place}.*mistranslated"):
        problem.solve(method="dcx", seed=0)
    assert (problem.status, x.value) == (None, None)
