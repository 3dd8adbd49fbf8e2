"""Solves do not end on saddles. DCX_CASES sets the number of random problems for each set and spelling.

With 200 there are 10,000 ends.
"""

import os
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import dcx
from dcx._core.methods.saddles.negative_curvature import negative_curvature
from dcx.functions import Huber, L1Norm, LeastSquares, Quadratic, Smooth, SquaredNorm
from dcx.methods import BDCAPlus
from dcx.sets import Simplex
from twins.saddles import CURVED_SETS, LINEAR_SETS, SPELLINGS, Case

CASES = int(os.environ.get("DCX_CASES", "4"))
STRICT = -1e-4  # the problems' curvatures are about 1


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("region", LINEAR_SETS + CURVED_SETS)
def test_no_end_from_a_symmetric_start_is_a_strict_saddle(region, spelling):
    saddles, failures = [], []
    for seed in range(CASES):
        case = Case(seed, region)
        x, is_success = case.solve(spelling)
        if not is_success:
            failures.append(seed)
        elif case.least_curvature(x) < STRICT:
            saddles.append(seed)
    assert not saddles
    assert not failures


@pytest.mark.parametrize(
    ("region", "spelling", "seed"),
    [("outside", "gradient", 48), ("ball", "values", 76), ("ball", "values", 86), ("outside", "values", 56)],
)
def test_a_gradient_of_mere_rounding_presses_against_no_constraint(region, spelling, seed):
    case = Case(seed, region)
    x, is_success = case.solve(spelling)
    assert is_success and case.least_curvature(x) >= STRICT


def test_the_random_problems_trap_a_named_method():
    cases = [Case(seed, region) for region in LINEAR_SETS for seed in range(8)]
    assert sum(case.least_curvature(case.solve("blocks", method="bdca+")[0]) < STRICT for case in cases) >= 10


def least_on_cone(H, one_sided):
    """By brute force over the faces."""
    least = np.inf
    for kept in product(*([True, False] if flag else [True] for flag in one_sided)):
        kept = np.array(kept)
        curvatures, vectors = np.linalg.eigh(H[np.ix_(kept, kept)])
        signed = vectors[one_sided[kept]]
        least = min(least, curvatures[(signed >= 0).all(axis=0) | (signed <= 0).all(axis=0)].min(initial=np.inf))
    return least


def test_a_small_search_agrees_with_brute_force():
    rng, found = np.random.default_rng(0), 0
    for _ in range(300):
        n = rng.integers(1, 8)
        H, one_sided = rng.standard_normal((n, n)) + rng.random(), rng.random(n) < rng.choice([0, 0.7, 1])
        H = H + H.T
        least = least_on_cone(H, one_sided)
        H += (rng.choice([-1, -1e-3, 1e-3]) - least) * np.eye(n)
        least, v = least_on_cone(H, one_sided), negative_curvature(H.dot, one_sided)
        assert (v is not None) == (least < 0)
        if v is not None:
            found += 1
            assert (v[one_sided] >= 0).all()
            assert v @ H @ v / (v @ v) <= least / 8
    assert found > 150


@pytest.mark.parametrize("n", [11, 50, 500])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_lanczos_steps_find_a_clear_eigenvalue(n, share):
    rng = np.random.default_rng(n)
    u, one_sided, calls = rng.random(n), rng.random(n) < share, []
    H = np.diag(rng.uniform(0.2, 1, n))
    assert negative_curvature(lambda v: calls.append(v) or H @ v, one_sided) is None
    assert len(calls) <= 10
    H -= 1.5 * np.outer(u, u) / (u @ u)
    v = negative_curvature(H.dot, one_sided)
    assert v @ H @ v < 0
    assert (v[one_sided] >= 0).all()


def test_an_error_in_a_product_is_raised():
    with pytest.raises(ZeroDivisionError):
        negative_curvature(lambda v: 1 / 0, [False])


@pytest.mark.parametrize("effort", ["fast", "default", "thorough"])
def test_the_smallest_cut(effort):
    result = dcx.minimize(Quadratic([[0, 1], [1, 0]]), bounds=(-1, 1), effort=effort)
    assert (result.fun, result.stationarity) == (-1, "d-stationary")


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("n", [3, 12, 40, 300])
def test_a_cut_from_the_centre_is_a_cut(n, form):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        W = np.triu(rng.random((n, n)) < 4 / n, 2) + np.eye(n, k=1)
        W += W.T
        result = dcx.minimize(Quadratic(form(W)), bounds=(-1, 1))
        assert result.success
        assert (np.abs(result.x) == 1).all()
        assert (result.x * (W @ result.x) <= 0).all()  # no vertex gains by changing sides
        assert result.fun < 0


@pytest.mark.parametrize("method", ["bdca+", "gfd", "rfd", BDCAPlus.published()])
def test_a_named_method_stays(method):
    assert dcx.minimize(Quadratic([[0, 1], [1, 0]]), [0, 0], bounds=(-1, 1), method=method).fun == 0


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("shift", [0, 1e3])
def test_a_saddle_is_left_in_any_units(scale, shift):
    def value(x):
        y = x / scale - shift
        return 1e4 * (y[0] * y[1] + np.sum(y**4) / 4)

    def gradient(x):
        y = x / scale - shift
        return 1e4 * (y[::-1] + y**3) / scale

    start, bounds = np.full(2, scale * shift), (scale * (shift - 3), scale * (shift + 3))
    for problem in dcx.Problem(value, grad_g=gradient), dcx.Problem(value), Smooth(value, gradient):
        assert dcx.minimize(problem, start, bounds=bounds).fun == pytest.approx(-5e3, rel=1e-6)


def test_ties_in_a_large_cut_are_told_from_losses():
    # Two joined vertices that each lose nothing by changing sides gain if they are on different sides and both do.
    n, rng = 20_000, np.random.default_rng(0)
    i = rng.integers(n, size=3 * n)
    j = (i + rng.integers(1, n, size=3 * n)) % n
    W = sparse.coo_array((np.ones(6 * n), (np.r_[i, j], np.r_[j, i])), shape=(n, n))
    start = rng.uniform(-1, 1, n)
    named, default = (dcx.minimize(Quadratic(W), start, bounds=(-1, 1), method=method) for method in ("bdca+", "auto"))
    assert default.fun < 1.005 * named.fun


def test_equal_columns_do_not_share_a_concave_penalty():
    column = np.random.default_rng(0).standard_normal(20)
    problem = LeastSquares(np.c_[column, column], 0.5 * column) + L1Norm() - Huber(3) / 3
    assert np.count_nonzero(dcx.minimize(problem, [0.2, 0.2]).x) == 1


def test_a_clique_is_found_from_equal_weights_on_a_regular_graph():
    ring = sum(np.roll(np.eye(60), step, 1) for step in (-2, -1, 1, 2))
    assert dcx.minimize(Quadratic(-2 * ring), constraints=Simplex(60)).fun == pytest.approx(-2 / 3)


def test_an_assignment_leaves_the_centre_of_a_sparse_polyhedron():
    k = 16
    ring = sparse.csr_array(np.roll(np.eye(k), 1, 1) + np.roll(np.eye(k), -1, 1))
    rows = sparse.vstack([sparse.kron(sparse.eye(k), np.ones((1, k))), sparse.kron(np.ones((1, k)), sparse.eye(k))])
    problem, start = Quadratic(-sparse.kron(ring, ring)), np.full(k * k, 1 / k)
    result = dcx.minimize(problem, start, bounds=(0, 1), constraints=LinearConstraint(rows, 1, 1))
    assert result.fun < 3 * problem(start)


def test_a_saddle_without_end_is_unbounded():
    assert dcx.minimize(Quadratic([[0, 1], [1, 0]]), [0, 0]).status == dcx.Status.UNBOUNDED
    assert dcx.minimize(SquaredNorm() - Quadratic([[1, 2], [2, 1]]), [0, 0]).status == dcx.Status.UNBOUNDED


def test_the_way_out_is_an_iteration_and_can_be_repeated():
    case = Case(0, "box")
    problem = Quadratic(case.Q - np.diag(case.Q.diagonal()))
    first, again = (dcx.minimize(problem, np.zeros(case.n), bounds=(-1, 1), history=True) for _ in range(2))
    assert np.array_equal(first.x, again.x)
    assert len(first.history.fun) == first.nit + 1
    assert (np.diff(first.history.fun) <= 0).all()
    assert dcx.minimize(problem, np.zeros(case.n), bounds=(-1, 1), maxiter=1).status == dcx.Status.ITERATION_LIMIT


@pytest.mark.parametrize("n", [2, 10, 200])
def test_callables_pay_about_ten_gradients_and_stay_within_bounds(n):
    weights, points = np.geomspace(1, 100, n), []

    def gradient(x):
        points.append(x)
        return weights * x

    problem, counts = dcx.Problem(lambda x: weights @ x**2 / 2, grad_g=gradient), []
    for method in "bdca+", "auto":
        points.clear()
        dcx.minimize(problem, np.zeros(n), bounds=[(0, 1), (-1, 1)] * (n // 2), method=method)
        counts.append(len(points))
    assert counts[0] < counts[1] <= counts[0] + 12
    assert np.min(points, axis=0)[::2].min() == 0
