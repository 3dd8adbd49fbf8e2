"""The routes for special shapes of data: a line, equal rows, heavy tails, unused columns and many centres."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import cluster
from threadpoolctl import threadpool_limits

import dcx
from dcx import KMeans
from dcx._common.points import compile_points
from dcx._core.objectives.distributed.chunk import cells
from dcx.problems import Clustering
from twins import kmeans as twin

LINES = {
    "normal": lambda rng: rng.normal(size=600),
    "evenly spaced": lambda rng: np.arange(120.0),  # whose least cost is linear in k over long stretches
    "Poisson": lambda rng: rng.poisson(20, 5000).astype(float),
    "Zipf": lambda rng: rng.zipf(1.8, 5000).astype(float),
    "Pareto": lambda rng: rng.pareto(0.3, 400),
    "remote groups": lambda rng: rng.normal(size=300) + rng.choice([-1e9, 0, 1e12], 300),
}


@pytest.mark.parametrize("k", [2, 3, 8, 25])
@pytest.mark.parametrize("kind", LINES)
def test_a_line_is_solved_exactly(kind, k):
    values = LINES[kind](np.random.default_rng(k))
    optimum = twin.optimum_of_counts(values, k)
    for x0 in (None, np.zeros((k, 1))):
        result = dcx.minimize(Clustering(values[:, None], k), x0, rng=0)
        assert result.fun == pytest.approx(optimum, rel=1e-7 if kind == "remote groups" else 1e-11)


@pytest.mark.parametrize("k", range(41, 120, 13))
def test_a_line_is_solved_where_no_price_gives_k_clusters(k):
    values = np.arange(120.0)
    assert KMeans(k).fit(values[:, None]).inertia_ == pytest.approx(120 * twin.optimum_of_counts(values, k))


@pytest.mark.parametrize("layout", [np.array, np.float32, sparse.csr_array])
def test_equal_rows_are_one_weighted_row(layout):
    rng = np.random.default_rng(0)
    distinct = np.round(twin.blobs(200, 6, 5), 1) * (rng.random((200, 6)) < 0.8)
    copies, weights = np.r_[np.arange(200), rng.integers(200, size=3000)], rng.integers(1, 3, size=3200)
    model = KMeans(9, random_state=0).fit(layout(distinct[copies]), sample_weight=weights)
    merged = KMeans(9, random_state=0).fit(layout(distinct), sample_weight=np.bincount(copies, weights))
    assert_array_equal(model.labels_, merged.labels_[copies])
    assert model.inertia_ == pytest.approx(merged.inertia_)


@pytest.mark.parametrize("d", [2, 7])
def test_no_cell_of_a_summary_hides_heavy_tails(d):
    points = np.random.default_rng(d).pareto(0.5, (20000, d))
    means, weights = cells(compile_points(points, None, "points"), 1000)
    assert len(means) < 2200 and weights.sum() == 20000
    assert_allclose(weights @ means, points.sum(axis=0))
    centres = cluster.KMeans(30, random_state=0).fit(points).cluster_centers_
    value = twin.value(points, centres)
    assert cdist(points[:5000], means, "sqeuclidean").min(axis=1).mean() < 1e-4 * value
    assert twin.value(means, centres, weights) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("layout", [np.array, lambda points: da.from_array(points, chunks=(5000, -1))])
@pytest.mark.parametrize("effort", ["fast", "default"])
def test_heavy_tails_end_no_higher_than_in_scikit_learn(effort, layout):
    points = np.random.default_rng(0).pareto(0.5, (30000, 3))
    ours = KMeans(30, effort=effort, random_state=0).fit(layout(points))
    assert ours.inertia_ <= cluster.KMeans(30, random_state=0).fit(points).inertia_


@pytest.mark.parametrize("entry", [1e12, -1e30, 1e100])
@pytest.mark.parametrize("d", [2, 12])
def test_one_remote_entry_leaves_the_rest_as_it_was(d, entry):
    points = twin.blobs(3000, d, 6, spread=30)
    spoilt = np.vstack([points, np.r_[entry, np.zeros(d - 1)]])
    model = KMeans(7, random_state=0).fit(spoilt)
    assert model.inertia_ == pytest.approx(KMeans(6, random_state=0).fit(points).inertia_, rel=1e-6)
    assert_array_equal(model.labels_, twin.squares(spoilt, model.cluster_centers_).argmin(axis=1))


@pytest.mark.parametrize("settings", [{}, {"algorithm": "lloyd", "tol": 20.0}])
@pytest.mark.parametrize("given", [False, True])
def test_unused_columns_change_nothing(given, settings):
    points, columns = twin.blobs(300, 8, 4, spread=9), np.arange(8) * 500 + 3
    wide = np.zeros((300, 4000))
    wide[:, columns] = points
    init = wide[:4] + np.eye(4, 4000) if given else "k-means++"
    ours, dense = (
        KMeans(4, init=init, random_state=0, **settings).fit(table) for table in (sparse.csr_array(wide), wide)
    )
    assert_allclose(ours.cluster_centers_, dense.cluster_centers_, atol=1e-9)
    assert_array_equal(ours.labels_, dense.labels_)
    assert ours.n_iter_ == dense.n_iter_ or not settings


# Both have just over 1e9 multiply-adds a pass, from where the centres are grown and traded on all the points.
MANY = {
    "planted": cache(lambda: twin.blobs(16000, 256, 250, spread=1).astype(np.float32)),
    "Pareto": lambda: np.random.default_rng(0).pareto(0.5, (16000, 256)),
}


def check_labels(model, points):
    sample = slice(None, None, 40)
    assert_array_equal(model.labels_[sample], cdist(points[sample], model.cluster_centers_).argmin(axis=1))
    assert model.inertia_ == pytest.approx(((points - model.cluster_centers_.astype(float)[model.labels_]) ** 2).sum())


@pytest.mark.parametrize("level", ["avx2", "default"])
def test_many_planted_clusters_are_found(level, monkeypatch):
    monkeypatch.setenv("DCX_VECTOR_LEVEL", level)
    points = MANY["planted"]()
    model = KMeans(250, random_state=0).fit(points)
    check_labels(model, points)
    assert model.inertia_ == pytest.approx((16000 - 250) * 256, rel=3e-3)  # two clusters as one would add 4e-3


def test_many_centres_go_to_the_remote_points_of_heavy_tails():
    points = MANY["Pareto"]()
    inner = points[np.argsort((points**2).sum(axis=1))[:-249]]
    model = KMeans(250, effort="fast", random_state=0).fit(points)
    check_labels(model, points)
    assert model.inertia_ < inner.var(axis=0).sum() * len(inner)


@pytest.mark.parametrize("given", [False, True])
def test_many_centres_with_weights_do_not_depend_on_the_threads(given):
    points, weights = MANY["planted"](), np.random.default_rng(0).lognormal(size=16000)
    model, fits = KMeans(250, init=points[:250] if given else "k-means++", effort="fast", random_state=0), []
    for threads in (1, 3):
        with threadpool_limits(threads):
            fits.append(model.fit(points, sample_weight=weights).cluster_centers_)
    assert_array_equal(*fits)
    assert model.inertia_ < 1.03 * 256 * weights.sum()


@pytest.mark.parametrize("max_time", [0, 0.1])
def test_many_centres_are_returned_with_exact_labels_at_any_time(max_time):
    points = MANY["planted"]()
    check_labels(KMeans(250, max_time=max_time, random_state=0).fit(points), points)


@pytest.mark.parametrize("d", [2, 20])
def test_many_centres_for_few_distinct_points(d):
    points = np.repeat(twin.blobs(100, d, 4), 3, axis=0)
    with pytest.warns(RuntimeWarning, match="only 100 distinct"):
        assert dcx.minimize(Clustering(points, 150), rng=0).fun == 0


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("given", [False, True])
def test_columns_of_one_row_are_folded_and_unfolded(given, dtype):
    table = sparse.random_array((200, 3000), density=0.003, random_state=0, format="csr", dtype=dtype)
    table.data[::7] *= -1
    table.data[::50] = 0
    points = table.toarray()
    model = KMeans(6, init=points[:6] if given else "k-means++", random_state=0).fit(table)
    assert model.cluster_centers_.dtype == dtype
    assert_array_equal(model.labels_, twin.squares(points, model.cluster_centers_).argmin(axis=1))
    assert_allclose(model.cluster_centers_, twin.lloyd_step(points, model.cluster_centers_), atol=1e-7)
    assert model.inertia_ == pytest.approx(200 * twin.value(points, model.cluster_centers_))
