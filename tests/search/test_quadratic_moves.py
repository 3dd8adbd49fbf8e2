"""Long-range moves for quadratics, against brute force."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import dcx
from dcx._core.moves.annealer import Annealer
from dcx._core.runtime.context import Context
from dcx.functions import LeastSquares, Linear, Quadratic, SquaredNorm


def symmetric(rng, n, density=1.0):
    upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < density))
    return upper + upper.T


def least_on_box(Q, c, low, high):
    """Each variable is at a bound or free."""
    least = np.inf
    for sides in product(range(3), repeat=len(c)):
        free = np.array(sides) == 2
        x = np.choose(sides, [low, high, 0.0])
        x[free] = np.linalg.lstsq(Q[np.ix_(free, free)], -(c + Q @ x)[free], rcond=None)[0]
        if np.all((low <= x) & (x <= high)):
            least = min(least, x @ Q @ x / 2 + c @ x)
    return least


def least_on_simplex(Q, c, total):
    least = np.inf
    for support in (list(s) for size in range(1, len(c) + 1) for s in combinations(range(len(c)), size)):
        part, ones = Q[np.ix_(support, support)], np.ones((len(support), 1))
        x = np.linalg.solve(np.block([[part, ones], [ones.T, 0]]), np.append(-c[support], total))[:-1]
        if x.min() >= 0:
            least = min(least, x @ part @ x / 2 + c[support] @ x)
    return least


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_box(seed, scale):
    rng = np.random.default_rng(seed)
    Q, c = symmetric(rng, 6, 0.25 if seed % 2 else 1) + seed * np.eye(6), rng.normal(size=6)
    low = -3 * rng.random(6)
    high = low + 4 * rng.random(6) * (np.arange(6) != 2)
    problem = scale * Quadratic(sparse.csr_array(Q) if seed % 2 else Q, c)
    result = dcx.minimize(problem, bounds=Bounds(low, high), effort="thorough", rng=0)
    assert result.stationarity == "d-stationary" and result.x[2] == low[2]
    assert result.fun / scale == pytest.approx(least_on_box(Q, c, low, high))


@pytest.mark.parametrize("density", [0.2, 1])
def test_corners(density):
    Q = symmetric(np.random.default_rng(1), 16, density) * (1 - np.eye(16))
    corners = 2.0 * (np.arange(2**16)[:, None] >> np.arange(16) & 1) - 1
    result = dcx.minimize(Quadratic(Q), bounds=(-1, 1), effort="thorough", rng=0)
    assert result.fun == pytest.approx(((corners @ Q) * corners).sum(axis=1).min() / 2)


def test_a_hidden_ground_state_of_a_large_lattice():
    rng = np.random.default_rng(0)
    grid = np.arange(900).reshape(30, 30)
    i, j = np.tile(grid.ravel(), 2), np.concatenate([np.roll(grid, 1, axis).ravel() for axis in (0, 1)])
    hidden, weights = rng.choice([-1, 1], 900), rng.uniform(0.5, 2, 1800)
    W = sparse.coo_array((-weights * hidden[i] * hidden[j], (i, j)), shape=(900, 900))
    result = dcx.minimize(Quadratic(W + W.T), bounds=(-1, 1), effort="thorough", rng=0)
    assert result.fun == pytest.approx(-weights.sum()) and abs(result.x @ hidden) == 900


def test_a_large_penalty_does_not_hide_the_objective():
    # Each of 40 paths of seven vertices has one largest set of vertices that share no edge.
    edges = sparse.kron(sparse.eye_array(40), sparse.eye_array(7, k=1))
    problem = Quadratic(1e3 * (edges + edges.T), -np.ones(280))
    assert dcx.minimize(problem, bounds=(0, 1), effort="thorough", rng=0).fun == pytest.approx(-160)


@pytest.mark.parametrize("far", [1e20, np.inf])
def test_a_sum_of_blocks_with_bounds_that_stand_for_infinity(far):
    rng = np.random.default_rng(2)
    A, b, c = rng.normal(size=(3, 6)), rng.normal(size=3), rng.normal(size=6)
    first_five = np.eye(6)[:5]
    problem = LeastSquares(A, b) + Linear(c) - 2 * SquaredNorm().compose(first_five)
    high = np.append(np.ones(5), far)
    result = dcx.minimize(problem, bounds=Bounds(-high, high), effort="thorough", rng=0)
    high[5] = 100
    least = least_on_box(A.T @ A - 4 * first_five.T @ first_five, c - A.T @ b, -high, high)
    assert result.fun == pytest.approx(least + b @ b / 2)


@pytest.mark.parametrize("seed", range(4))
def test_simplex(seed):
    rng = np.random.default_rng(seed)
    Q, c, total = symmetric(rng, 9) + 2 * seed * np.eye(9), seed * rng.normal(size=9) / 4, 1 + seed
    limits = {"bounds": (0, None), "constraints": LinearConstraint(np.ones(9), total, total)}
    result = dcx.minimize(Quadratic(Q, c), effort="thorough", rng=0, **limits)
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(least_on_simplex(Q, c, total))


@pytest.mark.parametrize(("density", "size"), [(0.03, 5), (0.5, 13)])
def test_a_planted_clique(density, size):
    rng = np.random.default_rng(0)
    edges, planted = rng.random((70, 70)) < density, np.sort(rng.choice(70, size, replace=False))
    edges[np.ix_(planted, planted)] = True
    A = sparse.csr_array(np.triu(edges, 1), dtype=float)
    result = dcx.minimize(-2 * Quadratic(A + A.T), constraints=dcx.sets.Simplex(70), effort="thorough", rng=0)
    assert result.fun == pytest.approx(1 / size - 1)


@pytest.mark.parametrize("limits", [{"bounds": (-1, 1)}, {"constraints": dcx.sets.Simplex(40)}])
@pytest.mark.parametrize("density", [0.05, 1])
def test_the_thread_count_changes_nothing(limits, density):
    problem = Quadratic(sparse.csr_array(np.sign(symmetric(np.random.default_rng(0), 40, density))))
    one, three = (dcx.minimize(problem, effort="thorough", rng=5, n_threads=count, **limits) for count in (1, 3))
    assert np.array_equal(one.x, three.x) and one.nfev == three.nfev


@pytest.mark.parametrize("problem", [Quadratic(np.zeros((1, 1))), Linear([1, -1]), -SquaredNorm() + Linear([0.1])])
def test_problems_with_nothing_to_search(problem):
    n = problem._shape[0]
    for limits in ({"bounds": (-1, 1)}, {"bounds": (1, 1)}, {"constraints": dcx.sets.Simplex(n)}):
        result = dcx.minimize(problem, effort="thorough", rng=0, **limits)
        assert result.success and result.fun == pytest.approx(dcx.multistart(problem, 20, rng=0, **limits).fun)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_crossing_and_cold_sweeps_never_raise_the_energy(is_sparse):
    rng = np.random.default_rng(0)
    J = (symmetric(rng, 83, 0.04) * (1 - np.eye(83))).astype(np.float32)
    linear, curvatures = (0.2 * rng.normal(size=83)).astype(np.float32), np.float32(rng.random(83) < 0.2)
    rows = sparse.csr_array(J)
    form = (rows.indptr.astype(np.intp), rows.indices, rows.data) if is_sparse else (None, None, J)
    annealer = Annealer(Context(), *form, linear, curvatures, 2, 1)

    def energy(y):
        return y @ J @ y / 2 + linear @ y + curvatures @ y**2 / 2

    annealer.scatter()
    assert annealer.measure(0)[1] < 1e-5
    annealer.cool(np.zeros(60))
    mate = annealer.harvest(False)
    slopes = J @ mate + linear + curvatures * mate
    assert np.abs(np.clip(mate - slopes, -1, 1) - mate).max() < 1e-3
    annealer.scatter()
    annealer.cool(np.zeros(60))
    alone, crossed = annealer.harvest(False), annealer.harvest(True)
    assert energy(crossed) < energy(alone) if is_sparse else np.array_equal(crossed, alone)
    assert not is_sparse or energy(annealer.crossed(alone, mate)) < min(energy(alone), energy(mate))
