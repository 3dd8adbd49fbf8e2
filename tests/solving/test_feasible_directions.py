"""GFD, RFD and PRA on the problems of Beck and Hallak."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint

import dcx
from dcx.functions import L1Norm, Linear, MaxAffine, Quadratic, SquaredNorm
from dcx.methods import GFD, PRA, RFD
from twins import vertices
from twins.cases import Region


@pytest.mark.parametrize("seed", range(10))
def test_fixed_points_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    C, d = rng.normal(size=(50, 5)), rng.normal(size=50)
    corners = vertices.all_vertices(5)

    def fixed(method):
        ends = dcx.multistart(-MaxAffine(C, d), corners, bounds=Bounds(-10, 10), method=method).all_x
        return (ends == corners).all(axis=1).tolist()

    assert fixed("dca") == [vertices.is_stationary(C, d, x) for x in corners]
    assert fixed(GFD(max_step=20, eps=1e-4)) == [vertices.is_gfd_fixed(C, d, x) for x in corners]
    for eps in (0.1, 10, 100):
        assert fixed(PRA(eps=eps)) == [vertices.is_pra_fixed(C, d, x, eps) for x in corners]


def greedy_steps(Q, c, x, lipschitz):
    """Algorithm 2 for a quadratic on the unit box, with either majoriser."""
    while True:
        gradient = Q @ x + c
        curvature = np.diag(Q) if lipschitz is None else np.full(len(x), lipschitz)
        steps = np.array([-x, 1 - x, np.clip(-gradient / curvature, -x, 1 - x)])
        changes = steps * gradient + 0.5 * curvature * steps**2
        which, i = np.unravel_index(changes.argmin(), changes.shape)
        if changes[which, i] > -1e-8:
            return
        x = x + steps[which, i] * np.eye(len(x))[i]
        yield x


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("majorised", [False, True])
def test_gfd_follows_a_plain_twin(seed, majorised):
    rng = np.random.default_rng(seed)
    Q, c, x0 = rng.normal(size=(8, 8)), rng.normal(size=8), rng.random(8)
    Q = Q @ Q.T / 4 if majorised else Q + Q.T
    lipschitz = np.linalg.norm(Q, 2) if majorised else None
    method = GFD(extrapolate=False, eps=1e-9, majoriser="quadratic" if majorised else "objective", lipschitz=lipschitz)
    result = dcx.minimize(Quadratic(Q, c), x0, bounds=Bounds(0, 1), method=method, history=True)
    expected = list(greedy_steps(Q, c, x0, lipschitz))
    assert_allclose(result.history.x[1 : len(expected) + 1], expected, atol=1e-10)


def test_pra_needs_eps_to_pass_a_kink():
    problem = 0.5 * SquaredNorm() - MaxAffine([[-1], [0]], [0, 0])
    plain, wide = (dcx.minimize(problem, [1.0], method=PRA(eps=eps)) for eps in (0, 0.01))
    assert_allclose([plain.x, wide.x], [[0], [-1]], atol=1e-6)
    assert (plain.stationarity, wide.stationarity) == ("critical", "d-stationary")


def test_pra_with_too_many_pieces_to_list():
    result = dcx.minimize(SquaredNorm() + Linear(np.ones(60)) - L1Norm(), np.zeros(60), method="pra")
    assert_allclose(result.x, -1, atol=1e-5)


@pytest.mark.parametrize("kind", [GFD, RFD])
def test_a_large_eps_does_not_stop_short_of_a_face(kind):
    result = dcx.minimize(Linear([1, -1]), [0.4, 0.7], bounds=Bounds(0, 1), method=kind(eps=5))
    assert_array_equal(result.x, [0, 1])


@pytest.mark.parametrize("method", ["gfd", "rfd"])
def test_the_segment_search_is_global(method):
    # From the shallow well at 1, only a long step finds the deep one.
    problem = dcx.Problem(lambda x: (x**2 - 1) ** 2 + 0.3 * x, lambda x: 0)
    assert dcx.minimize(problem, 0.96, bounds=[(-1.5, 1.5)], method=method).x < -1


@pytest.mark.parametrize("method", ["rfd", "auto"])
def test_a_vertex_whose_cone_cannot_be_listed(method):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(150, 50))
    rows[:, 0] = -np.abs(rows[:, 0]) - 1
    target = rng.normal(size=50) + 4 * np.eye(50)[0]
    problem = 0.5 * SquaredNorm() - Linear(target)
    result = dcx.minimize(problem, np.zeros(50), constraints=LinearConstraint(rows, ub=0), method=method, rng=0)
    region = Region(rows, np.zeros(150), {}, False)
    assert result.stationarity == "d-stationary"
    assert result.fun < -1
    assert region.violation(result.x) < 1e-10
    assert region.least_slope(result.x, result.x - target) > -1e-3


@pytest.mark.parametrize("seed", range(3))
def test_motzkin_straus_finds_the_clique_number(seed):
    upper = np.triu(np.random.default_rng(seed).random((14, 14)) < 0.5, 1)
    A = (upper | upper.T).astype(float)
    sizes = (k for k in range(2, 9) for c in combinations(range(14), k) if A[np.ix_(c, c)].sum() == k * (k - 1))
    result = dcx.multistart(Quadratic(-2 * A), 100, constraints=dcx.sets.Simplex(14), rng=0)
    assert 1 / (1 + result.fun) == pytest.approx(max(sizes))
