import multiprocessing
import os
import signal
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint

import dcx
from dcx import Status
from dcx.functions import L1Norm, Linear, Quadratic, SquaredNorm
from twins.examples import endless_solve, example

RNG = np.random.default_rng(0)
Q = RNG.normal(size=(12, 12))
QUADRATIC = Quadratic(Q + Q.T, RNG.normal(size=12))
BOX = [(0, 1)] * 12
JOBS = {
    "box": {"problem": QUADRATIC, "bounds": BOX, "method": "rfd"},
    "polytope": {"problem": QUADRATIC, "bounds": BOX, "constraints": LinearConstraint(RNG.random((3, 12)), ub=1.5)},
    "clustering": {"problem": dcx.problems.Clustering(RNG.normal(size=(300, 5)), 25)},
}


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        pool.submit(int).result()
        yield pool


@pytest.fixture(params=["threads", "thread pool", "pool", "client"])
def where(request):
    if request.param == "threads":
        yield {"n_threads": 3}
    elif request.param == "thread pool":
        with ThreadPoolExecutor(2) as executor:
            yield {"executor": executor}
    else:
        yield {"executor": request.getfixturevalue(request.param)}


@pytest.mark.parametrize("name", JOBS)
def test_results_do_not_depend_on_where_they_run(where, name):
    expected = dcx.multistart(**JOBS[name], starts=40, rng=1, n_threads=1)
    assert len(np.unique(expected.all_fun.round(9))) > 1
    result = dcx.multistart(**JOBS[name], starts=40, rng=1, **where)
    for field in ("x", "fun", "all_x", "all_fun", "nit", "nfev", "status", "stationarity"):
        assert_array_equal(result[field], expected[field])


def test_given_starts_end_where_minimize_ends():
    starts = np.random.default_rng(2).uniform(size=(9, 12))
    result = dcx.multistart(QUADRATIC, starts, bounds=BOX, method="bdca+", history=True)
    singles = [dcx.minimize(QUADRATIC, x0, bounds=BOX, method="bdca+") for x0 in starts]
    assert_array_equal(result.all_x, [single.x for single in singles])
    assert result.fun == min(single.fun for single in singles)
    assert_array_equal(result.history.x[[0, -1]], [starts[result.all_fun.argmin()], result.x])


def test_bdca_plus_ends_at_the_minimum_from_every_start():
    problem = 1.5 * SquaredNorm() + Linear([1, 1]) - (L1Norm() + 0.5 * SquaredNorm())
    starts = np.random.default_rng(3).uniform(-1.5, 1.5, (5000, 2))
    for method in ("bdca+", dcx.methods.BDCAPlus.published()):
        assert_allclose(dcx.multistart(problem, starts, method=method).all_x, -1, atol=1e-6)
    ends = dcx.multistart(problem, starts, method=dcx.methods.DCA.published()).all_x
    assert_allclose(ends, np.where(starts < 0, -1, 0), atol=1e-6)


def test_an_exception_keeps_its_traceback(where):
    def faulty_g(x):
        raise ZeroDivisionError("in g")

    with pytest.raises(ZeroDivisionError, match="in g") as caught:
        dcx.multistart(dcx.Problem(faulty_g, np.sum), np.ones((8, 2)), **where)
    assert "faulty_g" in "".join(traceback.format_exception(caught.value))


def assert_workers_are_free(where):
    assert dcx.multistart(**JOBS["box"], starts=16, **where).success


def test_time_limit_returns_the_best_so_far(where):
    job = endless_solve() | {"starts": 50}
    result = dcx.multistart(**job, max_time=0.3, **where)
    assert (result.status, result.success) == (Status.TIME_LIMIT, False)
    assert result.fun == np.nanmin(result.all_fun) == pytest.approx(job["problem"](result.x))
    assert np.isnan(result.all_fun[-1])
    assert_workers_are_free(where)


def test_ctrl_c_cancels_the_tasks(where):
    job = endless_solve() | {"starts": 50}
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        dcx.multistart(**job, **where)
    assert_workers_are_free(where)


def test_data_is_unpickled_once_a_worker(pool, client, tmp_path):
    class Counted:
        def __init__(self, path):
            self.path = path

        def __setstate__(self, state):
            self.path = state["path"]
            with open(self.path, "a") as log:
                print(os.getpid(), file=log)

        def __call__(self, x):
            return x @ x

    for name, executor in (("pool", pool), ("dask", client)):
        dcx.multistart(dcx.Problem(Counted(tmp_path / name), np.sum), np.ones((64, 1)), executor=executor)
        loads = (tmp_path / name).read_text().split()
        assert len(loads) == len(set(loads)) <= 2


def test_killing_a_worker_changes_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill(_):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    result = dcx.multistart(**JOBS["clustering"], starts=200, rng=0, executor=client, callback=kill)
    assert not victims
    assert_array_equal(result.all_x, dcx.multistart(**JOBS["clustering"], starts=200, rng=0).all_x)


def test_callback_stops_the_run():
    def stop(best):
        raise StopIteration

    result = dcx.multistart(**JOBS["box"], starts=1000, callback=stop, n_threads=1)
    assert result.status == Status.STOPPED_BY_CALLBACK
    assert 0 < np.isfinite(result.all_fun).sum() < 1000


def test_statuses_and_bad_starts():
    empty = LinearConstraint(np.ones(12), ub=-1)
    assert dcx.multistart(QUADRATIC, 9, bounds=BOX, constraints=empty).status == Status.INFEASIBLE
    assert dcx.multistart(QUADRATIC, 9).status == Status.UNBOUNDED
    half = example(g=lambda x: x @ x if x[0] < 0.5 else np.nan)
    with pytest.raises(ValueError, match=r"starts\[1\]"):
        dcx.multistart(half, [[0.0], [1.0]])
    assert 0 < np.isnan(dcx.multistart(half, 20, bounds=[(-1, 1)], rng=0, method="gfd").all_fun).sum() < 20
    with pytest.raises(ValueError, match="every random start"):
        dcx.multistart(half, 3, bounds=[(1, 2)])


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"starts": 0}, ValueError, "starts"),
        ({"starts": 2.5}, TypeError, "starts"),
        ({"starts": np.zeros((3, 5))}, ValueError, "starts"),
        ({"starts": 10**15}, MemoryError, "starts"),
        ({"starts": 3, "executor": 2}, TypeError, "executor"),
    ],
)
def test_errors_name_their_cause(arguments, error, words):
    with pytest.raises(error, match=words):
        dcx.multistart(QUADRATIC, bounds=BOX, **arguments)
