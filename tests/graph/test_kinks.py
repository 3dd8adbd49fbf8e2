"""Kinks in g, domains and the blocks that a graph evaluates, against NumPy, SciPy and closed forms."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse, special

import dcx
from dcx import functions as fn
from dcx._core.runtime.context import Context
from dcx._graph.composite import CallingModel, Composite
from dcx._graph.model import Model
from dcx._graph.problem import ModelProblem
from dcx.functions._lowering import lower
from twins.blocks import NONSMOOTH, SMOOTH, draw

GROUPS = np.array([2, 0, 2, 1, 0])
NEW_BLOCKS = [
    (fn.Hinge(), lambda y: np.maximum(y, 0).sum()),
    (fn.GroupNorm(GROUPS), lambda y: sum(np.linalg.norm(y[label == GROUPS]) for label in range(3))),
    (fn.Exp(), lambda y: np.exp(y).sum()),
    (fn.LogSumExp(), special.logsumexp),
    *((fn.Power(p), lambda y, p=p: (np.abs(y) ** p).sum()) for p in (1, 1.3, 2, 3.5)),
    (fn.Max(fn.L1Norm() - 2, fn.Exp() / 4), lambda y: max(np.abs(y).sum() - 2, np.exp(y).sum() / 4)),
]
NAMES = [repr(block) for block, _ in NEW_BLOCKS]


@pytest.mark.parametrize(("block", "twin"), NEW_BLOCKS, ids=NAMES)
@pytest.mark.parametrize("sign", [1, -1])
def test_new_blocks_added_and_subtracted(block, twin, sign):
    rng = np.random.default_rng(0)
    A, b, c = rng.standard_normal((5, 3)), rng.standard_normal(5), rng.standard_normal(3)
    problem = pickle.loads(pickle.dumps(sign * block.compose(A, b) + fn.SquaredNorm() + fn.Linear(c)))

    def value(x):
        return sign * twin(A @ x + b) + x @ x + c @ x

    result = dcx.minimize(problem, np.zeros(3), bounds=(-1, 1))
    assert block(b) == pytest.approx(twin(b)) and result.fun == pytest.approx(value(result.x))
    assert result.stationarity == "d-stationary" and dcx.certify(problem, result.x, bounds=(-1, 1))
    nearby = np.clip(result.x + 1e-4 * rng.standard_normal((300, 3)), -1, 1)
    assert min(map(value, nearby)) >= result.fun - 1e-10


@pytest.mark.parametrize("name", SMOOTH + NONSMOOTH)
def test_a_lowered_block_keeps_its_value(name):
    rng = np.random.default_rng(1)
    A, x = rng.standard_normal((4, 4)), rng.standard_normal(4)
    block = draw(rng, 4, [], [name])[0]
    expression, model = block - 2 * block.compose(A, x) + 3 * block.compose(sparse.csr_array(A.T)) + 1, CallingModel(4)
    value = lower(model, [expression._flat], (4,))
    lowered = Composite(model, value, Context()).at(x).value if model.callers else ModelProblem(model, value)(x)
    assert lowered == pytest.approx(expression(x))


@pytest.mark.parametrize("scales", [0, 5])
def test_least_absolute_deviations(scales):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((120, 8)), rng.standard_cauchy(120)
    least = -optimize.linprog(-b, A_eq=A.T, b_eq=np.zeros(8), bounds=(-1, 1)).fun
    result = dcx.minimize(fn.L1Norm().compose(A * np.logspace(-scales, scales, 8), -b))
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(least, rel=1e-9)


def test_a_tiny_coefficient_does_not_distort_the_units():
    problem = 1024 * (fn.SquaredNorm() + fn.Linear([1e-10, -2]))
    for constraint in (fn.SquaredNorm() <= 9, fn.Linear([1e-10, 1]) <= 5):
        assert dcx.minimize(problem, [1, -1], constraints=constraint).x == pytest.approx([0, 1], abs=1e-8)


def test_trimming_finds_an_exact_fit():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((200, 5)), rng.standard_normal(5)
    result = dcx.minimize((fn.L1Norm() - fn.LargestK(30)).compose(A, -A @ x - 9 * (np.arange(200) < 20)))
    assert result.stationarity == "d-stationary" and result.x == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize("long_rows", [0, 3])
def test_large_sparse_systems(long_rows):
    """The envelope, alone and with a border, against a linear program."""
    rng, n = np.random.default_rng(0), 400
    shuffled = sparse.eye_array(n, format="csr")[rng.permutation(n)]
    A = sparse.vstack([shuffled, 2 * (shuffled[1:] - shuffled[:-1]), rng.standard_normal((long_rows, n)) / 9])
    b = np.r_[np.repeat(rng.standard_normal(8), 50) + rng.standard_normal(n), np.zeros(n - 1 + long_rows)]
    least = -optimize.linprog(-b, A_eq=A.T, b_eq=np.zeros(n), bounds=(-1, 1)).fun
    result = dcx.minimize(fn.L1Norm().compose(A, -b))
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(least, rel=1e-9)


def test_a_large_indefinite_system():
    diagonal = np.r_[-2, np.linspace(-1, 1, 299)]
    result = dcx.minimize(fn.Quadratic(sparse.diags_array(diagonal)), np.ones(300), constraints=fn.SquaredNorm() <= 1)
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("concave", [0, fn.Huber(0.5), fn.L2Norm(), fn.L1Norm() / 10], ids=repr)
def test_working_sets_of_groups_agree_with_the_graph(concave):
    rng = np.random.default_rng(0)
    A, groups = rng.standard_normal((60, 120)), rng.permutation(120) // 4
    problem = fn.LeastSquares(A, A @ (groups < 3)) + 20 * fn.GroupNorm(groups) - concave
    quick, general = dcx.minimize(problem, history=True), dcx.minimize(problem, bounds=(-99, 99))
    assert quick.stationarity == "d-stationary" and dcx.certify(problem, quick.x)
    assert quick.fun == pytest.approx(general.fun) and np.array_equal(quick.x == 0, general.x == 0)
    assert len(quick.history.fun) == quick.nit + 1 and 12 <= np.count_nonzero(quick.x) < 60
    assert dcx.minimize(problem, maxiter=1).status == dcx.Status.ITERATION_LIMIT


def test_working_sets_do_not_stop_at_a_kink_of_h():
    problem = fn.SquaredNorm() + fn.GroupNorm(np.arange(100) // 2) - 2 * fn.L2Norm()
    assert dcx.minimize(problem).fun == pytest.approx(-0.25)


@pytest.mark.parametrize("start", [[1, 1], [0, 0], [-5, 3]])
def test_domains_are_kept(start):
    for A in (np.eye(2), np.array([[1.0, 1], [1, -1]])):
        logs = dcx.minimize((fn.Linear([1, 2]) - fn.Log()).compose(A), start)
        roots = dcx.minimize((fn.Linear([1, 2]) - fn.Power(0.5)).compose(A), start)
        assert A @ logs.x == pytest.approx([1, 0.5]) and A @ roots.x == pytest.approx([1 / 4, 1 / 16])
    assert np.isnan(fn.Log()([1, -1])) and np.isnan(fn.Power(0.5)([1, -1])) and fn.Power(0.5)([0, 4]) == 2


def test_roots_recover_a_sparse_vector():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((30, 50)), np.r_[rng.uniform(1, 9, 10), np.zeros(40)]
    result = dcx.minimize(fn.Power(0.5), np.ones(50), constraints=optimize.LinearConstraint(A, A @ x, A @ x))
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(np.sqrt(x).sum(), abs=1e-5)


def test_no_claim_where_a_root_is_infinitely_steep():
    model = Model(2)
    model.low[:], model.high[:] = -1, 1
    minus_norm = ModelProblem(model, -model.power(model.power(model.x, 3).sum(), 1 / 3))
    assert not dcx.certify(minus_norm, [0, 0])
    assert dcx.minimize(minus_norm, [0, 0]).fun <= -1


def test_no_axis_descends_but_a_diagonal_does():
    problem = 2 * fn.L1Norm().compose([[1, -1]]) + fn.Linear([1, 1])
    assert dcx.certify(problem, [0, 0]).direction == pytest.approx([-(0.5**0.5)] * 2)
    assert dcx.minimize(problem, [0, 0]).status == dcx.Status.UNBOUNDED
    assert dcx.minimize(problem, [0, 0], bounds=(-1e12, 1e12)).fun == -2e12


@pytest.mark.parametrize("make", [lambda: fn.Power(0), lambda: fn.GroupNorm([]), lambda: fn.GroupNorm([[0, 1], [2]])])
def test_bad_arguments(make):
    with pytest.raises(ValueError, match=r"p must|groups"):
        make()
