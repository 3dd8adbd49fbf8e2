"""The objective's routines against the twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist, squareform

import dcx
from dcx._core.objectives.inspector import Inspector
from dcx._core.objectives.scaling.classical import Classical
from dcx._core.objectives.scaling.euclidean import distances
from dcx._core.objectives.scaling.pairs import Pairs
from dcx._core.runtime.context import Context
from dcx.problems import Scaling
from twins import scaling as twin


@pytest.fixture(params=["baseline", "avx2", "default"])
def level(request, monkeypatch):
    monkeypatch.setenv("DCX_VECTOR_LEVEL", request.param)


def inspect(targets, dim, weights=None):
    problem = Scaling(targets, dim, weights)
    return Inspector(problem._compile(Context(), problem._shape, False))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("n", "dim"), [(1, 2), (2, 1), (7, 2), (16, 3), (33, 2), (75, 1), (75, 3), (70, 8), (650, 2)])
def test_value_and_gradient(level, n, dim, weighted):
    rng = np.random.default_rng(n)
    targets, weights = twin.random_problem(rng, n, weighted)
    counted = 1.0 if weights is None else weights
    objective = inspect(targets, dim, weights)
    x = rng.normal(size=(n, dim))
    x[-1] = x[0]
    expected = twin.stress(x, targets, counted)
    assert objective.value(x) == pytest.approx(expected, rel=1e-14)
    assert objective.move_to(x) == pytest.approx(expected, rel=1e-14)
    gradient = objective.smooth(x)[1] - objective.subgradient()
    assert_allclose(gradient.reshape(n, dim), twin.gradient(x, targets, counted), atol=1e-13 * n)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("movers", [1, 3, 40])
def test_lines(level, weighted, movers):
    rng = np.random.default_rng(movers)
    targets, weights = twin.random_problem(rng, 40, weighted)
    counted = 1.0 if weights is None else weights
    objective = inspect(targets, 2, weights)
    x = rng.integers(3, size=(40, 2)).astype(float)  # many points coincide
    objective.move_to(x)
    for turn in range(6):
        v = np.zeros_like(x)
        v[rng.choice(40, movers, replace=False)] = rng.normal(size=(movers, 2))
        objective.aim(v, sparse=turn % 2)
        assert objective.slope() == pytest.approx(twin.slope(x, v, targets, counted), abs=1e-9)
        for t in (2.0, 0.25):
            change = twin.stress(x + t * v, targets, counted) - twin.stress(x, targets, counted)
            assert objective.change(t) == pytest.approx(change, abs=1e-9)
        x = x + 0.25 * v
        assert objective.advance(0.25) == pytest.approx(twin.stress(x, targets, counted), rel=1e-12)


def test_a_kink_within_the_radius_counts():
    objective = inspect([1.0], 1)
    objective.move_to([0, 1e-9])
    objective.aim([0, -1])
    assert objective.slope(0) == pytest.approx(2)
    assert objective.slope(1e-8) == pytest.approx(-2)


def test_coincident_points_are_not_stationary():
    objective = inspect([3.0, 4.0, 5.0], 2)
    objective.move_to(np.zeros(6))
    assert not objective.is_stationary(1e-8, 1e-12)
    objective.move_to([0, 0, 3, 0, 0, 4])
    assert objective.is_stationary(1e-8, 1e-12)


@pytest.mark.parametrize("method", ["dca", dcx.methods.DCA.published()])
def test_dca_is_smacof(method):
    rng = np.random.default_rng(0)
    targets, _ = twin.random_problem(rng, 30)
    x = rng.normal(size=(30, 2))
    x -= x.mean(axis=0)
    iterates = dcx.minimize(Scaling(targets), x, method=method, maxiter=5, history=True).history.x
    assert len(iterates) == 6
    for iterate in iterates:
        assert_allclose(iterate, x, atol=1e-13)
        x = twin.smacof_step(x, targets)


@pytest.mark.parametrize("weighted", [False, True])
def test_h_is_convex(weighted):
    rng = np.random.default_rng(1)
    targets, weights = twin.random_problem(rng, 9, weighted)
    objective = inspect(0.01 * targets, 2, weights)
    for _ in range(200):
        x, z = rng.normal(size=(2, 18))
        at_x = objective.smooth(x)[0] - objective.move_to(x)
        assert objective.smooth(z)[0] - objective.value(z) >= at_x + objective.subgradient() @ (z - x) - 1e-10


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
@pytest.mark.parametrize("weighted", [False, True])
def test_relocation_brings_a_stray_object_home(level, dim, weighted):
    rng = np.random.default_rng(dim)
    x = rng.normal(size=(50, dim))
    objective = inspect(pdist(x), dim, twin.random_problem(rng, 50, weighted)[1])
    x[np.linalg.norm(x, axis=1).argmax()] *= -1
    before = objective.move_to(x)
    assert objective.explore()
    assert objective.f < 1e-6 * before
    assert objective.f == objective.value(objective.x)


@pytest.mark.parametrize(
    "points", [np.random.default_rng(0).normal(size=(90, 12)), np.mgrid[:6, :6].reshape(2, -1).T, np.eye(3)]
)
def test_classical_scaling(level, points):
    targets = pdist(points)
    pairs = Pairs(Context(), len(points), 2, targets, None)
    pairs.summary()
    assert_allclose(
        pdist(Classical(pairs, 1e-12).embedding()), pdist(twin.classical(squareform(targets), 2)), atol=1e-8
    )


@pytest.mark.parametrize(("n", "d"), [(1, 1), (5, 3), (37, 8), (70, 1030)])
def test_euclidean_distances(level, n, d):
    a, b = np.split(1e6 + np.random.default_rng(d).normal(size=(n + 6, d)), [n])
    condensed, block = np.empty(n * (n - 1) // 2), np.empty((n, 6))
    distances(Context(2), a, None, condensed)
    distances(Context(2), a, b, block)
    assert_allclose(condensed, pdist(a), rtol=1e-14)
    assert_allclose(block, cdist(a, b), rtol=1e-14)
