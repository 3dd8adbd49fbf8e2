"""The compiled routines against the definitions, at each vector level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import dcx
from dcx._common.points import nearest
from dcx._core.objectives.inspector import Inspector
from dcx._core.runtime.context import Context
from dcx.problems import Clustering
from twins import kmeans as twin

SHAPES = [(1, 1, 1), (70, 1, 3), (333, 2, 40), (300, 2, 90), (330, 3, 300), (257, 4, 7), (200, 5, 13), (150, 19, 9)]
SHAPES += [(280, 8, 270), (100, 16, 24), (90, 70, 31)]
LAYOUTS = {"double": np.array, "single": lambda a: a.astype(np.float32), "sparse": sparse.csr_array}


@pytest.fixture(autouse=True, params=["baseline", "avx2", "default"])
def level(request, monkeypatch):
    monkeypatch.setenv("DCX_VECTOR_LEVEL", request.param)


def inspect(points, k, weights=None, published=False):
    return Inspector(Clustering(points, k, weights)._compile(Context(), (k, points.shape[1]), published))


def instance(n, d, k):
    """Points that single precision holds exactly, some of whose entries are zero."""
    rng = np.random.default_rng([n, d, k])
    points = twin.blobs(n, d, k).astype(np.float32).astype(float) * (rng.random((n, d)) < 0.9)
    return points, points[rng.choice(n, k, replace=False)] + 0.3 * rng.normal(size=(k, d)), rng


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n, d, k", SHAPES)
def test_one_pass_gives_labels_distances_and_sums(n, d, k, layout):
    points, centres, rng = instance(n, d, k)
    weights = rng.integers(3, size=n).astype(float)
    table = twin.squares(points, centres)
    found = nearest(LAYOUTS[layout](points), centres, weights, tally=True)
    assert_array_equal(found.labels, table.argmin(axis=1))
    assert_allclose(found.squares, table.min(axis=1), atol=1e-11)
    members = (found.labels == np.arange(k)[:, None]) * weights
    assert_array_equal(found.masses, members.sum(axis=1))
    assert_allclose(found.offsets, members @ points - found.masses[:, None] * centres, atol=1e-10)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n, d, k", SHAPES)
def test_value_and_change_follow_a_walk_of_long_and_short_moves(n, d, k, layout):
    points, x, rng = instance(n, d, k)
    weights = rng.uniform(0.1, 2, n) if n % 20 else None
    objective = inspect(LAYOUTS[layout](points), k, weights)
    objective.move_to(x)
    before = twin.value(points, x, weights)
    for step in range(12):
        direction = rng.normal(size=(k, d))
        if step % 2:
            direction *= (np.arange(k) == rng.integers(k))[:, None]
        length = 10 ** rng.uniform(-3, 0.7 if step % 2 else -0.5)
        x = x + length * direction
        after = twin.value(points, x, weights)
        objective.aim(direction)
        assert objective.change(length) == pytest.approx(after - before, abs=1e-11 * after)
        assert objective.value(x) == pytest.approx(after, rel=1e-11)
        assert objective.advance(length) == pytest.approx(after, rel=1e-11)
        before = after


@pytest.mark.parametrize("d", [2, 3, 8, 40])
def test_labels_are_exact_where_single_precision_cannot_tell(d):
    rng = np.random.default_rng(d)
    sites = 1e4 * rng.normal(size=(5, d))
    centres = np.repeat(sites, 3, axis=0) + 1e-4 * rng.normal(size=(15, d))
    points = sites[rng.integers(5, size=300)] + 1e-4 * rng.normal(size=(300, d))
    assert_array_equal(nearest(points, centres).labels, twin.squares(points, centres).argmin(axis=1))
    assert Clustering(points, 15)(centres) == pytest.approx(twin.value(points, centres), rel=1e-12)

    # Within 1e-9 of the plane between two centres.
    centres = rng.normal(size=(6, d))
    points = (centres[0] + centres[1]) / 2 + 1e-9 * rng.normal(size=(100, d))
    assert_array_equal(nearest(points, centres).labels, twin.squares(points, centres).argmin(axis=1))


@pytest.mark.parametrize("d", [2, 9])
def test_ties_go_to_the_first_centre_and_remote_centres_are_harmless(d):
    rng = np.random.default_rng(0)
    points, centres = rng.integers(3, size=(200, d)), rng.integers(3, size=(12, d)).astype(float)
    assert_array_equal(nearest(points, centres).labels, twin.squares(points, centres).argmin(axis=1))
    centres[0], centres[5] = 1e30, -1e100
    objective = inspect(points, 12)
    for x in (centres, centres[::-1], centres * 0 + 1e25, centres):
        assert objective.move_to(x) == pytest.approx(twin.value(points, x))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("d", [2, 6])
def test_dc_step_is_lloyds_and_the_split_gives_the_gradient(d, layout):
    points, x, rng = instance(500, d, 6)
    weights = rng.uniform(0.1, 2, 500)
    objective = inspect(LAYOUTS[layout](points), 6, weights)
    for _ in range(8):
        objective.move_to(x)
        direction = rng.normal(size=x.shape)
        slope = (twin.value(points, x + 1e-7 * direction, weights) - twin.value(points, x, weights)) / 1e-7
        assert (objective.smooth(x)[1] - objective.subgradient()) @ direction.ravel() == pytest.approx(slope, abs=1e-4)
        x = twin.lloyd_step(points, x, weights)
        assert_allclose(objective.dc_step(), x.ravel(), atol=1e-12)


def test_slope_counts_tied_points():
    rng = np.random.default_rng(0)
    points = rng.integers(7, size=(80, 2)).astype(float)
    x = np.array([[1.0, 1], [3, 1], [1, 5], [5, 5], [5, 5]])
    objective = inspect(points, 5)
    objective.move_to(x + 1e-12 * rng.normal(size=x.shape))
    for direction in rng.normal(size=(10, 5, 2)):
        objective.aim(direction)
        slope = (twin.value(points, x + 1e-7 * direction) - twin.value(points, x)) / 1e-7
        assert objective.slope(1e-9) == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("d, k", [(2, 12), (2, 50), (3, 140), (7, 20), (33, 10)])
def test_a_solve_ends_where_no_single_transfer_helps(d, k, layout):
    points = instance(500, d, k)[0]
    result = dcx.minimize(Clustering(LAYOUTS[layout](points), k), rng=0)
    assert result.stationarity == "d-stationary"
    assert result.fun == pytest.approx(twin.value(points, result.x), rel=1e-11)
    assert twin.best_transfer(points, twin.squares(points, result.x).argmin(axis=1)) < 1e-8
