"""The judge of programs, on evidence that is false, and on problems whose parts differ widely in scale."""

import numpy as np
import pytest
from scipy import linalg, optimize, sparse

import dcx
from dcx import Status
from dcx._conic.proposer import propose
from dcx._core.judge.findings import Finding
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.problem import ModelProblem
from dcx._judge.programs import ProgramJudge
from dcx._solve.job import Job
from dcx.functions import Exp, L1Norm, L2Norm, Linear, LinfNorm, Log, Power, SquaredNorm

BALL = SquaredNorm() <= 100


def square(row, offset):
    return SquaredNorm().compose([row], [offset])


@pytest.mark.parametrize("weight", [1e4, 1e8, 1e11, 1e13])
@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_stiff_direction_does_not_hide_a_soft_one(weight, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    problem = weight * square(turn[0], -1) + square(turn[1], -3)
    result = dcx.minimize(problem, [0, 0], constraints=BALL)
    assert result.stationarity == "d-stationary" and turn @ result.x == pytest.approx([1, 3], abs=1e-5)
    assert not dcx.certify(problem, turn.T @ [1, 0], constraints=BALL)
    assert not dcx.certify(problem, turn.T @ [1, 2.99], constraints=BALL)


@pytest.mark.parametrize("weight", [1e6, 1e11])
@pytest.mark.parametrize("edge", [0, 1])
def test_a_large_gradient_does_not_hide_a_small_one(weight, edge):
    problem, limits = Linear([weight, 0]) + square([0, 1], -3), {"bounds": [(edge, 9), (-9, 9)], "constraints": BALL}
    result = dcx.minimize(problem, [5, 0], **limits)
    assert result.stationarity == "d-stationary" and result.x == pytest.approx([edge, 3], abs=1e-3)
    assert not dcx.certify(problem, [edge, 2.9], **limits)


@pytest.mark.parametrize("weight", [1e3, 1e9])
def test_a_heavy_kink_does_not_hide_a_slope_along_it(weight):
    problem = weight * L1Norm().compose([[1, -1]]) + Linear([1, 1])
    assert not dcx.certify(problem, [0, 0], bounds=(-1, 1))
    assert dcx.minimize(problem, [0, 0], bounds=(-1, 1)).fun == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize(("norm", "least"), [(LinfNorm(), 0.2593), (L1Norm(), 14.939)])
def test_columns_that_differ_by_ten_decades(norm, least):
    t = np.linspace(0, 100, 100)
    problem = norm.compose(np.vander(t, 6), -np.sin(t / 10))
    result = dcx.minimize(problem)
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(least, rel=2e-4)
    assert dcx.certify(problem, result.x) and not dcx.certify(problem, result.x * (1 + 1e-5 * np.arange(6)))


@pytest.mark.parametrize("angle", [1e-1, 1e-3, 1e-6])
def test_a_wedge_is_not_unbounded(angle):
    wedge = [Linear([0, 1]) >= 0, Linear([-angle, 1]) <= 0]
    result = dcx.minimize(Linear([1, 0]), [1, 5], constraints=wedge)
    assert result.stationarity == "d-stationary" and result.x == pytest.approx([0, 0], abs=1e-7)


def test_a_row_is_judged_by_its_own_terms():
    model = Model(2)
    model.require(model.product(model.x[:1], model.x[1:]), 1, 1)
    problem = ModelProblem(model, model.square(model.x[:1]))
    result = dcx.minimize(problem, [1, 1])
    assert not result.success or result.x.prod() == pytest.approx(1, rel=1e-7)
    with pytest.raises(ValueError, match="not feasible"):
        dcx.certify(problem, [1e-10, 6e10])


@pytest.mark.parametrize(
    ("problem", "constraints"),
    [
        (Linear([-1, 0]), square([1, 0], 0) <= Linear([0, 1])),  # along a parabola
        (Linear([-1, 0]) + square([1, -1], 0), SquaredNorm() >= 1),  # along a valley
        (-Log().compose([[1, 0]]), square([0, 1], 0) <= 1),
        (-Exp(), square([0, 1], 0) <= 1),
        (Log().compose([[1, 0]]), BALL),  # at a pole
        (L2Norm() - Linear([1.001, 0]), None),
    ],
    ids=repr,
)
def test_endless_falls(problem, constraints):
    result = dcx.minimize(problem, [1, 1], constraints=constraints)
    assert result.status == Status.UNBOUNDED and result.fun < problem([1, 1])


@pytest.mark.parametrize("radius", [1e8, 1e20, 1e60])
def test_a_far_end_is_an_end(radius):
    result = dcx.minimize(Linear([3, 4]), [1, 0], constraints=L2Norm() <= radius)
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(-5 * radius)


def test_a_strip_that_closes_slowly_is_not_unbounded():
    # x <= y <= x + 20 - log(x). Beyond 1e13 its violation is lost in the resolution.
    strip = [Linear([1, -1]) <= 0, Linear([-1, 1]) + Log().compose([[1, 0]]) <= 20]
    assert dcx.minimize(Linear([-1, 0]), [2, 3], constraints=strip).status != Status.UNBOUNDED


def test_no_claim_from_underflow_or_cancellation():
    row = Exp().compose([[2], [3]]) <= Exp().compose([[5]])
    with pytest.raises(ValueError, match="not feasible"):
        dcx.certify(Linear([1]), [-900], bounds=(-900, 9), constraints=row)
    level = Power(2.5) - Power(2.5).compose([[1]]) + Linear([1])
    assert not any(dcx.certify(level, [x], constraints=L2Norm() >= 1) for x in 10.0 ** np.arange(1, 12))


def test_no_claim_where_the_gradient_of_a_constraint_vanishes():
    model = Model(2)
    model.low[:] = 1
    model.require(model.product(model.x[:1] - 1, model.x[1:] - 1), ub=0)
    assert not dcx.certify(ModelProblem(model, -model.x.sum()), [1 + 1e-9, 1 + 1e-9])


@pytest.mark.parametrize("seed", range(20))
def test_no_duals_make_a_wrong_point_pass(seed):
    """Least squares finds duals that balance exactly, but they are not those that the nodes have."""
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((9, 3)), rng.standard_normal(9)
    block = [L1Norm(), LinfNorm(), L2Norm(), Power(1.5), Exp()][seed % 5]
    rows = optimize.LinearConstraint(rng.standard_normal((4, 3)), ub=1)
    problem = block.compose(A, b) + L2Norm() + Linear(rng.standard_normal(3))
    program = Job(problem, (3,), bounds=(-2, 2), constraints=rows).lowered().program
    judge, best = ProgramJudge(program, Context(), 1e-8), dcx.minimize(problem, bounds=(-2, 2), constraints=rows)
    z, on_x = 0.9 * best.x / program.units + 1e-3, program.matrices()[0].toarray()
    assert problem(z * program.units) > best.fun + 1e-6
    for _ in range(10):
        duals = rng.standard_normal(len(on_x))
        duals[:-1] -= np.linalg.lstsq(on_x[:-1].T, on_x[:-1].T @ duals[:-1] + on_x[-1], rcond=None)[0]
        judge.standing(z)
        assert judge.balance(duals) == Finding.UNBALANCED
    assert judge.examine(best.x / program.units).finding == Finding.D_STATIONARY


@pytest.mark.parametrize("n", [20, 50])
def test_the_lowest_point_seen_is_returned(n):
    result = dcx.minimize((n * LinfNorm() - L1Norm()).compose(linalg.hilbert(n)), np.ones(n), history=True)
    assert result.success and result.fun <= result.history.fun.min() + 1e-13 and result.fun < 1e-9


def test_a_long_chain_with_many_corners():
    """A point mass on the least fuel, against a linear program. A curved limit keeps it with the rounds."""
    steps = 150
    ahead, here = sparse.eye_array(steps - 1, steps, k=1), sparse.eye_array(steps - 1, steps)
    A = sparse.block_array([[ahead - here, -here / steps, None], [None, ahead - 0.999 * here, -here / steps]])
    low, high = np.repeat([-9, -9, -5.0], steps), np.repeat([9, 9, 5.0], steps)
    low[[0, steps - 1, steps, 2 * steps - 1]] = high[[0, steps - 1, steps, 2 * steps - 1]] = 0, 1, 0, 0
    thrust = sparse.eye_array(steps, 3 * steps, k=2 * steps)
    constraints = [optimize.LinearConstraint(A, 0, 0), SquaredNorm() >= 1]
    result = dcx.minimize(L1Norm().compose(thrust), bounds=optimize.Bounds(low, high), constraints=constraints)
    lifted = sparse.block_array([[A, None], [thrust, -sparse.eye_array(steps)], [-thrust, -sparse.eye_array(steps)]])
    rows = optimize.LinearConstraint(lifted, np.r_[np.zeros(A.shape[0]), np.full(2 * steps, -np.inf)], 0)
    box = optimize.Bounds(np.r_[low, np.zeros(steps)], np.r_[high, np.full(steps, 5)])
    least = optimize.milp(np.r_[np.zeros(3 * steps), np.ones(steps)], constraints=rows, bounds=box).fun
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_an_indefinite_form_in_uneven_units_keeps_its_value(is_sparse):
    rng, n = np.random.default_rng(0), 40
    Q, units = sparse.diags_array(rng.normal(size=(2, n)), offsets=[0, 1], shape=(n, n)), np.logspace(-8, 8, n)
    Q = sparse.csr_array((Q + Q.T) * units * units[:, None])
    model, x = Model(n), rng.normal(size=n) / units
    problem = ModelProblem(model, model.quad_form(model.x, Q if is_sparse else Q.toarray()))
    assert problem(x) == pytest.approx(x @ Q @ x, rel=1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_a_huge_slope_beside_an_apex_excuses_nothing(seed):
    rng, model = np.random.default_rng(seed), Model(5)
    model.low[:], model.high[:] = -2, 2
    y = rng.normal(size=(12, 5)) @ model.x + rng.uniform(0.5, 1.5, 12)
    objective = rng.normal(size=(1, 5)) @ model.x + 0.3 * model.quad_over_lin(y[:6], y[6:]).sum()
    model.require(model.x.sum(), 0.01, 0.01)
    problem = ModelProblem(model, objective)
    result, interior = dcx.minimize(problem, np.zeros(5)), propose(problem.program, Context())
    least = problem.program.units * interior.point
    assert result.success and np.abs(result.x - least).max() < 1e-3 and result.fun < problem(np.zeros(5))
