import _thread
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dcx._core.runtime.context import Context
from dcx.cones import generators, sample
from dcx.cones._generators import TooManyRays, enumerate_cone
from twins.cones import cross_polytope, cube, cuts, metric, random_cone, same_rows

METHODS = ["auto", "pivot", "double-description"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rows", "count"), [(cube(7), 128), (cuts(5), 40), (cross_polytope(4), 8), ([[1]], 1)])
def test_max_rays_counts_the_final_rays(rows, count, method):
    assert len(generators(rows, method=method, max_rays=count).rays) == count
    assert len(generators(rows, method=method, max_rays=10**30).rays) == count
    with pytest.raises(ValueError, match=f"more than max_rays={count - 1} .*sample"):
        generators(rows, method=method, max_rays=count - 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rows", [cube(40), random_cone(40, 100, np.random.default_rng(0))])
def test_huge_cones_are_refused(rows, method):
    with pytest.raises(TooManyRays, match=r"dcx\.cones\.sample"):
        generators(rows, method=method, max_rays=100)


def test_more_lines_than_memory_holds():
    with pytest.raises(MemoryError, match="GiB"):
        generators(np.empty((0, 1_000_000)))


def test_a_huge_degenerate_cone_is_refused():
    with pytest.raises(TooManyRays, match=r"dcx\.cones\.sample"):
        generators(cuts(7), max_rays=100)


@pytest.mark.parametrize(
    "call",
    [
        *(lambda method=method: generators(metric(9), method=method, max_rays=10**8) for method in METHODS),
        lambda: generators(np.tile(np.random.default_rng(0).standard_normal((400, 150)), 2)),
        lambda: sample(random_cone(100, 300, np.random.default_rng(0)), size=100_000),
    ],
)
def test_ctrl_c_ends_work_that_would_take_minutes(call):
    timer = threading.Timer(0.15, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        call()
    timer.join()


@pytest.mark.parametrize("seconds", [0, 0.02])
def test_a_solver_s_time_limit_reaches_the_enumeration(seconds):
    context = Context()
    context.limit_time(seconds)
    assert enumerate_cone(metric(9), None, max_rays=10**8, context=context) is None
    assert context.error is None
    assert len(enumerate_cone(metric(4), None, max_rays=7, context=Context()).rays) == 7


def test_threads_get_identical_lists():
    rows = np.sign(random_cone(9, 24, np.random.default_rng(1)).round())
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: generators(rows).rays, range(3))
    assert len(first) > 100
    assert all(np.array_equal(first, other) for other in others)


def kernel_results():
    generic = random_cone(9, 21, np.random.default_rng(2))
    lists = [generators(generic, method=method).rays for method in METHODS[1:]]
    return [*lists, generators(metric(6)).rays, generators(cross_polytope(8)).rays, sample(cube(40), size=9, rng=0)]


@pytest.mark.parametrize("level", ["baseline", "avx2"])
def test_every_vector_level_agrees(level, monkeypatch):
    expected = kernel_results()
    monkeypatch.setenv("DCX_VECTOR_LEVEL", level)
    for found, reference in zip(kernel_results(), expected, strict=True):
        assert same_rows(found, reference)
