"""Clustering of Dask arrays, against the same data in memory."""

import os
import pickle
import signal
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint
from scipy.spatial.distance import cdist

import dcx
from dcx.problems import Clustering

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

RNG = np.random.default_rng(0)
X = 2.5 * RNG.normal(size=(12, 3))[RNG.integers(12, size=6000)] + RNG.normal(size=(6000, 3))
WEIGHTS = RNG.random(6000) * (RNG.random(6000) > 0.1)
UNEVEN = ((1, 2999, 0, 2500, 500), (2, 1))


def mean_square(centres, points=X, weights=None):
    return np.average(cdist(points, centres, "sqeuclidean").min(axis=1), weights=weights)


@pytest.fixture
def in_process():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.usefixtures("in_process")
class TestInProcess:
    @pytest.mark.parametrize("weights", [None, WEIGHTS])
    def test_the_end_is_d_stationary_for_all_the_data(self, weights):
        problem = Clustering(da.from_array(X, UNEVEN), 9, weights)
        result = dcx.minimize(problem, rng=0, history=True)
        assert result.stationarity == "d-stationary"
        assert_allclose(result.history.fun, [mean_square(x, X, weights) for x in result.history.x], rtol=1e-12)
        assert np.all(np.diff(result.history.fun) <= 0)
        assert dcx.certify(Clustering(X, 9, weights), result.x).stationary
        assert result.fun < 1.005 * dcx.minimize(Clustering(X, 9, weights), rng=0).fun
        assert problem(result.x + 1) == pytest.approx(mean_square(result.x + 1, X, weights))

    @pytest.mark.parametrize("method", ["dca", dcx.methods.DCA.published(), dcx.methods.BDCA.published()])
    def test_iterates_are_those_in_memory(self, method):
        start = np.concatenate([X[:4], [[90, 90, 90]]])  # the last cluster is empty
        settings = {"method": method, "maxiter": 5, "history": True}
        remote, local = (dcx.minimize(Clustering(data, 5), start, **settings) for data in (da.from_array(X, UNEVEN), X))
        assert_allclose(remote.history.x, local.history.x, atol=1e-9)

    def test_data_without_clusters(self):
        points = np.random.default_rng(1).random((20_000, 2))
        result = dcx.minimize(Clustering(da.from_array(points, 10_000), 15), points[:15], rng=0, history=True)
        assert_allclose(result.history.fun, [mean_square(x, points) for x in result.history.x], rtol=1e-12)
        assert dcx.certify(Clustering(points, 15), result.x).stationary

    def test_a_poor_start_is_left(self):
        result = dcx.minimize(Clustering(da.from_array(X, 2000), 9), np.full((9, 3), 50.0), rng=0)
        assert result.fun < 1.002 * dcx.minimize(Clustering(X, 9), rng=0).fun

    def test_a_tie_is_not_certified(self):
        # Each centre is the mean of its points, but the points at 0 are as near to the other.
        points = da.from_array(np.tile([-2.0, 0.0, 1.0], 40)[:, None], 60)
        problem = Clustering(points, 2)
        assert not dcx.certify(problem, [[-1], [1]]).stationary
        assert dcx.minimize(problem, [[-1], [1]], rng=0).fun == pytest.approx(1 / 6)

    @pytest.mark.parametrize(
        "region", [{"bounds": Bounds(-1, 2)}, {"constraints": LinearConstraint([[1, 0, 0, 1, 0, 0]], 6, 6)}]
    )
    def test_constraints(self, region):
        result = dcx.minimize(Clustering(da.from_array(X[:600], 300), 2), rng=0, **region)
        assert result.stationarity == "d-stationary"
        assert dcx.certify(Clustering(X[:600], 2), result.x, **region).stationary

    @pytest.mark.parametrize("change", [lambda a: a + 1e9, lambda a: a * 1e-9, lambda a: a.astype("f4") + 1e4])
    def test_units_do_not_matter(self, change):
        plain, changed = (dcx.KMeans(4, random_state=0).fit(da.from_array(a, 2000)) for a in (X, change(X)))
        assert changed.cluster_centers_.dtype == change(X).dtype
        counts = np.bincount(4 * plain.labels_.compute() + changed.labels_.compute())
        assert np.sort(counts)[-4:].sum() > 5990

    def test_fewer_distinct_points_than_centres(self):
        points = da.from_array(np.repeat([[0.0, 1.0], [2.0, 3.0]], 500, axis=0), 300)
        with pytest.warns(RuntimeWarning, match="2 distinct points"):
            assert dcx.minimize(Clustering(points, 3), rng=0).fun < 1e-25

    @pytest.mark.parametrize("k", [1, 7])
    def test_tiny_data(self, k):
        result = dcx.minimize(Clustering(da.from_array(X[:7], 2), k), rng=0)
        assert result.fun == pytest.approx(X[:7].var(axis=0).sum() if k == 1 else 0)

    def test_many_chunks(self):
        result = dcx.minimize(Clustering(da.from_array(np.tile(X, (3, 1)), 450), 3), rng=0, maxiter=1)
        assert result.fun == pytest.approx(mean_square(result.x))
        assert result.fun < 1.002 * dcx.minimize(Clustering(X, 3), rng=0).fun

    @pytest.mark.parametrize(
        "settings", [{}, {"algorithm": "lloyd", "init": "random", "n_init": 2, "max_iter": 3}, {"max_time": 0}]
    )
    def test_the_estimator_with_chunks_of_unknown_size(self, settings):
        whole, keep = da.from_array(X, UNEVEN), X[:, 0] > -2
        points, weights = whole[whole[:, 0] > -2], WEIGHTS[keep]
        model = dcx.KMeans(6, random_state=0, **settings).fit(points, sample_weight=weights)
        distances = cdist(X[keep], model.cluster_centers_)
        assert isinstance(model.labels_, da.Array)
        assert_array_equal(model.labels_.compute(), distances.argmin(axis=1))
        assert_array_equal(model.predict(points).compute(), distances.argmin(axis=1))
        assert_allclose(model.transform(points).compute(), distances, atol=1e-6)
        assert model.inertia_ == pytest.approx(weights @ distances.min(axis=1) ** 2)
        assert model.score(points, sample_weight=weights) == pytest.approx(-model.inertia_)

    def test_pickles(self):
        points = da.from_array(X, 2000)
        model = dcx.KMeans(3, random_state=0).fit(points)
        stored = pickle.dumps(model)
        assert len(stored) < 2000
        assert_array_equal(pickle.loads(stored).predict(X), model.labels_.compute())
        assert pickle.loads(pickle.dumps(Clustering(points, 3)))(X[:3]) == pytest.approx(mean_square(X[:3]))

    @pytest.mark.parametrize("value", [np.nan, np.inf])
    def test_a_bad_entry_is_located(self, value):
        spoilt = X.copy()
        spoilt[3007, 1] = value
        points = da.from_array(spoilt, UNEVEN)
        with pytest.raises(ValueError, match=f"X must not hold NaN.*row 3007, in chunk 3, holds {value}"):
            dcx.KMeans(3).fit(points)
        with pytest.raises(ValueError, match=r"chunk 3 of X.*row 7 "):
            dcx.KMeans(3).fit(X).predict(points).compute()

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ((da.ones(5), 2), "2 dimensions"),
            ((da.ones((0, 2)), 1), "empty"),
            ((da.ones((5, 2)), 6), "at most the number of points"),
            ((da.ones((5, 2), dtype=complex), 2), "real numbers"),
            ((da.ones((5, 2)), 2, np.ones(4)), "4 entries"),
            ((da.ones((5, 2)), 2, np.zeros(5)), "all zero"),
            ((da.ones((5, 2), chunks=2), 2, [1, 1, 1, -1, 1]), "weights must.*row 3, in chunk 1"),
            ((da.from_array(X * 1e200), 2), "overflow"),
        ],
    )
    def test_bad_input_is_named(self, arguments, message):
        with pytest.raises((TypeError, ValueError), match=message):
            Clustering(*arguments)

    def test_the_data_is_never_gathered(self):
        points = da.random.default_rng(0).normal(size=(400_000, 8), chunks=(20_000, 8))
        tracemalloc.start()
        dcx.minimize(Clustering(points, 2), rng=0, maxiter=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < points.nbytes / 2


def watched(folder, action):
    """X as a Dask array that calls `action` once a file named "armed" exists, and logs each read of a chunk."""

    def read(chunk):
        with open(Path(folder, "reads"), "a") as log:
            log.write(".")
        if Path(folder, "armed").exists():
            action()
        return chunk

    return da.from_array(X, (500, 3)).map_blocks(read, meta=X[:0])


def test_a_lost_worker_changes_nothing(client, tmp_path):
    def die():
        try:
            (tmp_path / "armed").rename(tmp_path / "fired")
        except FileNotFoundError:  # the other worker was first
            return
        os._exit(1)

    with dask.config.set(scheduler="synchronous"):
        expected = dcx.minimize(Clustering(da.from_array(X, (500, 3)), 9), rng=0)
    problem = Clustering(watched(tmp_path, die), 9)
    (tmp_path / "armed").touch()
    result = dcx.minimize(problem, rng=0)
    assert (tmp_path / "fired").exists()
    assert_array_equal(result.x, expected.x)
    client.wait_for_workers(2, timeout=120)


def test_an_error_in_a_chunk_reaches_the_caller(client, tmp_path):
    problem = Clustering(watched(tmp_path, lambda: 1 / 0), 3)
    (tmp_path / "armed").touch()
    with pytest.raises(ZeroDivisionError):
        dcx.minimize(problem, rng=0)


@pytest.mark.parametrize("how", ["max_time", "Ctrl-C"])
def test_a_round_is_cancelled(client, tmp_path, how):
    caller = os.getpid()

    def hold():
        if how == "Ctrl-C":
            try:
                (tmp_path / "signalled").touch(exist_ok=False)
                os.kill(caller, signal.SIGINT)
            except FileExistsError:
                pass
        while (tmp_path / "armed").exists():
            time.sleep(0.02)

    def arm(intermediate_result):
        (tmp_path / "reads").write_text("")
        (tmp_path / "armed").touch()

    problem = Clustering(watched(tmp_path, hold), 3)
    try:
        if how == "Ctrl-C":
            with pytest.raises(KeyboardInterrupt):
                dcx.minimize(problem, X[:3], method="dca", callback=arm)
        else:
            result = dcx.minimize(problem, X[:3], method="dca", callback=arm, max_time=2)
            assert result.status == dcx.Status.TIME_LIMIT
            assert result.fun == pytest.approx(mean_square(result.x))
        while any(client.processing().values()):
            time.sleep(0.02)
    finally:
        (tmp_path / "armed").unlink(missing_ok=True)
    assert len((tmp_path / "reads").read_text()) < 12


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_memory_mapped_array_is_not_copied(tmp_path, dtype):
    np.save(tmp_path / "points.npy", np.tile(X, (10, 20)).astype(dtype))
    points = np.load(tmp_path / "points.npy", mmap_mode="r")
    assert np.shares_memory(Clustering(points, 3).points, points)
    model = dcx.KMeans(3, effort="fast", algorithm="lloyd", init=points[:3], max_iter=3)
    tracemalloc.start()
    model.fit(points).predict(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < points.nbytes / 4
