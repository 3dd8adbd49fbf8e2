"""Hard inputs, limits and memory."""

import _thread
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import dcx
from dcx.problems import Clustering
from twins import kmeans as twin

POINTS = twin.blobs(300, 2, 6, spread=6)


def labels_of(points, centres):
    """Labels numbered by first appearance, so that equal partitions compare equal."""
    labels = twin.squares(points, centres).argmin(axis=1)
    return np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[np.unique(labels, return_inverse=True)[1]]


def with_peak_memory(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("x0", [None, np.zeros((3, 2))])
def test_fewer_distinct_points_than_centres(x0, layout):
    points = layout(np.repeat([[0.1, 0.7], [3.3, -1.9]], 5, axis=0))
    with pytest.warns(RuntimeWarning, match="only 2 distinct points"):
        result = dcx.minimize(Clustering(points, 3), x0, rng=0)
    assert result.success and result.nit < 10
    assert result.fun <= (0 if layout is np.array else 1e-14)


def test_all_points_equal():
    with pytest.warns(RuntimeWarning, match="only 1 distinct"):
        assert dcx.minimize(Clustering(np.full((20000, 2), 0.3), 4)).fun == 0


def test_one_centre_and_one_for_each_point():
    assert_allclose(dcx.minimize(Clustering(POINTS, 1)).x, [POINTS.mean(axis=0)])
    assert dcx.minimize(Clustering(POINTS, 300)).fun == 0
    assert dcx.minimize(Clustering(POINTS[:20], 20), np.zeros((20, 2))).fun == 0


@pytest.mark.parametrize("method", ["auto", "dca"])
def test_equal_and_remote_starting_centres_leave_no_cluster_empty(method):
    result = dcx.minimize(Clustering(POINTS, 3), [[0, 0], [0, 0], [1e12, 1e12]], method=method)
    assert len(set(labels_of(POINTS, result.x))) == 3
    assert result.fun == pytest.approx(twin.value(POINTS, result.x))
    assert_allclose(result.x, twin.lloyd_step(POINTS, result.x))


@pytest.mark.parametrize("d", [2, 12])
@pytest.mark.parametrize(
    "scale, shift, dtype",
    [
        (1, 1e9, float),
        (1, 1e4, np.float32),
        (1e-9, 0, float),
        (1e9, 0, float),
        (1e-100, 0, float),
        (1e25, 0, np.float32),
    ],
)
def test_shift_and_scale_keep_the_partition(scale, shift, dtype, d):
    points = twin.blobs(300, d, 6, spread=6)
    moved = (points * scale + shift).astype(dtype)
    result = dcx.minimize(Clustering(moved, 6), rng=0)
    assert result.stationarity == "d-stationary"
    assert result.fun == pytest.approx(twin.value(moved, result.x), rel=1e-10, abs=0)
    assert_array_equal(labels_of(moved, result.x), labels_of(points, dcx.minimize(Clustering(points, 6), rng=0).x))


@pytest.mark.parametrize("method", ["auto", "dca"])
def test_zero_weights_drop_rows(method):
    weights = np.random.default_rng(0).integers(3, size=300)
    points = np.where(weights[:, None] > 0, POINTS, 1e15)
    kept = dcx.minimize(Clustering(points, 9, weights), method=method, rng=1)
    dropped = dcx.minimize(Clustering(POINTS[weights > 0], 9, weights[weights > 0]), method=method, rng=1)
    assert_array_equal(kept.x, dropped.x)


@pytest.mark.parametrize("seed", range(3))
def test_whole_weights_repeat_rows_in_seeding_too(seed):
    weights = np.random.default_rng(seed).integers(5, size=300)
    weighted = dcx.minimize(Clustering(POINTS, 9, weights), method="dca", rng=seed)
    repeated = dcx.minimize(Clustering(np.repeat(POINTS, weights, axis=0), 9), method="dca", rng=seed)
    assert_allclose(weighted.x, repeated.x)


@pytest.mark.parametrize("orders", [6, 12, 30])
def test_weights_of_many_orders(orders):
    weights = 10 ** np.random.default_rng(0).uniform(-orders, orders, 300)
    result = dcx.minimize(Clustering(POINTS, 8, weights), POINTS[:8])
    assert result.stationarity == "d-stationary"
    assert result.fun == pytest.approx(twin.value(POINTS, result.x, weights), rel=1e-9, abs=0)
    assert result.fun <= twin.value(POINTS, POINTS[np.argsort(weights)[-8:]], weights)


@pytest.mark.parametrize(
    "n, d, k, layout", [(35000, 2, 90, np.array), (8000, 30, 12, np.array), (7500, 24, 3, sparse.csr_array)]
)
def test_threads_do_not_change_the_result(n, d, k, layout):
    problem = Clustering(layout(twin.blobs(n, d, k, spread=8 / d)), k)
    one, three = (dcx.minimize(problem, rng=0, n_threads=threads) for threads in (1, 3))
    assert_array_equal(one.x, three.x)
    assert one.fun == three.fun


@pytest.mark.memory
def test_memory_does_not_grow_with_n_times_k_or_k_squared():
    points = np.random.default_rng(0).random((100_000, 2))
    result, peak = with_peak_memory(lambda: dcx.minimize(Clustering(points, 5000), max_time=0.3, n_threads=1))
    assert result.x.shape == (5000, 2)
    assert peak < 8 * points.nbytes


def test_a_sparse_matrix_is_not_made_dense():
    rng = np.random.default_rng(0)
    topics = rng.integers(3, size=4000)
    columns = 20 * topics[:, None] + rng.integers(20, size=(4000, 8))  # unsorted, with repeats
    points = sparse.csr_array((np.ones(32000), columns.ravel(), np.arange(0, 32001, 8)), (4000, 20000))
    result, peak = with_peak_memory(lambda: dcx.minimize(Clustering(points, 3), rng=0, n_threads=1))
    assert peak < 4000 * 20000 * 8 / 20
    assert_array_equal(points.indices, columns.ravel())
    dense = points[:, :60].toarray()
    assert result.fun == pytest.approx(twin.value(dense, [dense[topics == j].mean(axis=0) for j in range(3)]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_memory_mapped_array_is_not_copied(tmp_path, dtype):
    points = twin.blobs(6000, 200, 5).astype(dtype)
    np.save(tmp_path / "points.npy", points)
    mapped = np.load(tmp_path / "points.npy", mmap_mode="r")
    result, peak = with_peak_memory(lambda: dcx.minimize(Clustering(mapped, 5), rng=0, n_threads=1))
    assert peak < points.nbytes / 4
    assert_array_equal(result.x, dcx.minimize(Clustering(points, 5), rng=0).x)


def test_layouts_give_the_same_answer():
    whole = np.round(POINTS)
    expected = dcx.minimize(Clustering(whole, 4), rng=0).x
    for points in (whole.tolist(), whole.astype(int), np.asfortranarray(whole), whole.astype(">f8")):
        assert_array_equal(dcx.minimize(Clustering(points, 4), rng=0).x, expected)


@pytest.mark.parametrize("limit", [{"maxiter": 0}, {"max_time": 0}, {"max_time": 1e-3}])
@pytest.mark.parametrize("given", [False, True])
def test_limits_return_a_point_with_its_value(limit, given):
    points = np.random.default_rng(0).random((40000, 2))
    result = dcx.minimize(Clustering(points, 30), points[:30] if given else None, **limit)
    assert not result.success
    assert result.fun == pytest.approx(twin.value(points, result.x))
    assert result.fun <= (twin.value(points, points[:30]) * (1 + 1e-12) if given else 0.1)


def test_ctrl_c_ends_a_long_solve():
    problem = Clustering(np.random.default_rng(0).random((200_000, 8)), 4000)
    timer = threading.Timer(0.05, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        dcx.minimize(problem)
    timer.join()


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, lambda a: a.astype(np.float32)])
@pytest.mark.parametrize("weights", [None, np.arange(300) % 2])
@pytest.mark.parametrize("entry", [np.nan, np.inf, -np.inf])
def test_an_entry_that_is_not_finite_is_named(entry, weights, layout):
    points = POINTS.copy()
    points[42, 1] = entry
    with pytest.raises(ValueError, match="row 42"):
        Clustering(layout(points), 3, weights)


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ((POINTS, 301), ValueError, "at most the number of points"),
        ((POINTS, 0), ValueError, "k must be at least 1"),
        ((POINTS, 2.5), TypeError, "k must be an integer"),
        ((POINTS[:, 0], 2), ValueError, "2 dimensions"),
        ((POINTS[:0], 1), ValueError, "empty"),
        (([[1, 2], [3]], 1), ValueError, "rectangular"),
        ((POINTS + 1j, 2), TypeError, "real numbers"),
        ((sparse.csr_array(POINTS + 1j), 2), TypeError, "real numbers"),
        ((POINTS * 1e200, 2), ValueError, "overflow"),
        ((POINTS * 1e-200, 2), ValueError, "underflow"),
        ((POINTS, 2, np.ones(299)), ValueError, "299 entries"),
        ((POINTS, 2, -np.ones(300)), ValueError, r"weights\[0\] is -1"),
        ((POINTS, 2, np.zeros(300)), ValueError, "all zero"),
        ((sparse.csr_array(([1.0], [7], [0, 1]), (1, 2)), 1), ValueError, "not a valid sparse matrix"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        Clustering(*arguments)
