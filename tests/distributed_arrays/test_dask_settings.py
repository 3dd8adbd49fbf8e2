"""Dask in its other arrangements: within tasks, on other clients, on an adaptive cluster, and with data frames."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dcx
from dcx.problems import Clustering

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

RNG = np.random.default_rng(0)
X = 10 * np.eye(3)[RNG.integers(3, size=300)] + RNG.normal(size=(300, 3))
LEAST = dcx.minimize(Clustering(X, 3), rng=0).fun
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
PATIENCE = 120  # seconds after which a wait is taken for a deadlock


def chunked():
    return da.from_array(X, (150, 3))


@pytest.fixture(scope="module")
def lone():
    """A client that is not the default, of a cluster with one thread: a task that waits holds up all the others."""
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("way", ["fit", "threads", "client", "executor"])
def test_a_task_may_wait_for_other_tasks(lone, way):
    def task(rows):
        points, client = da.from_array(rows, (150, 3)), distributed.get_client()
        if way == "fit":
            unknown = points[points[:, 0] < np.inf]
            return -dcx.KMeans(3, random_state=0).fit(unknown, sample_weight=np.ones(300)).score(points) / 300
        if way == "threads":
            return dcx.multistart(Clustering(points, 3), 2, rng=0, n_threads=2).fun
        executor = client if way == "client" else client.get_executor(pure=False)
        return dcx.multistart(Clustering(rows, 3), 2, rng=0, executor=executor).fun

    assert_allclose(lone.submit(task, X).result(PATIENCE), LEAST)


def test_a_problem_on_a_dask_array_goes_to_the_workers(lone):
    with dask.config.set(scheduler=lone):
        problem = Clustering(chunked().persist(), 3)
    assert_allclose(dcx.multistart(problem, 4, rng=0, executor=lone, max_time=PATIENCE).all_fun, LEAST)
    with dask.config.set(scheduler=lone):
        problem = Clustering(chunked(), 3)
    assert_allclose(lone.submit(dcx.minimize, problem, rng=0).result(PATIENCE).fun, LEAST)


@pytest.mark.parametrize("choice", ["config", "current"])
def test_a_client_need_not_be_the_default(lone, choice):
    with dask.config.set(scheduler=lone) if choice == "config" else lone.as_current():
        points = chunked().persist()  # which no other scheduler can read
        assert_allclose(-dcx.KMeans(3, random_state=0).fit(points).score(points), 300 * LEAST)
        assert_allclose(dcx.multistart(Clustering(points, 3), 2, rng=0, n_threads=2).fun, LEAST)


def test_an_adaptive_cluster_grows_from_nothing():
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        problem = Clustering(X, 3)
        assert not dcx.multistart(problem, 4, rng=0, executor=client, max_time=0.05).success
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        assert_allclose(dcx.multistart(problem, 4, rng=0, executor=client, max_time=PATIENCE).all_fun, [LEAST] * 4)


def test_lazy_answers_keep_their_own_centres():
    with dask.config.set(scheduler="synchronous"):
        model = dcx.KMeans(3, random_state=0).fit(chunked())
        lazy = model.labels_, model.predict(chunked()), model.transform(chunked())
        before = dask.compute(*lazy)
        model.cluster_centers_[:] = model.cluster_centers_[::-1] + 1
        for now, then in zip(dask.compute(*lazy), before, strict=True):
            assert_array_equal(now, then)


def test_columns_are_read_as_pandas_reads_them():
    pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    columns = {"a": X[:, 0], "b": X[:, 1] > 5, "c": X[:, 2].round(), "d": X[:, 1], "e": X[:, 0] > 5}
    frame = pd.DataFrame(columns).astype({"c": "Int64", "d": "Float32", "e": "boolean"})
    weights = pd.Series(RNG.integers(1, 4, 300), dtype="Int32")
    expected = dcx.KMeans(3, random_state=0).fit(frame, sample_weight=weights)
    with dask.config.set(scheduler="synchronous"):
        lazy = dd.from_pandas(frame, 2)
        model = dcx.KMeans(3, random_state=0).fit(lazy, sample_weight=dd.from_pandas(weights, 2))
        assert_allclose(model.inertia_, expected.inertia_)
        assert_array_equal(model.predict(lazy).compute(), model.predict(frame))
        frame.loc[200, "c"] = pd.NA
        with pytest.raises(ValueError, match="row 200"):
            model.fit(dd.from_pandas(frame, 2))
        with pytest.raises(TypeError, match="its column 'f' holds"):
            model.fit(lazy.assign(f="text"))
