"""`effort=`, and the move that suits any problem."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist

import dcx
from dcx._solve.search import disturbance
from dcx.functions import Hinge, L1Norm, LeastSquares, Linear, Log, Quadratic, SquaredNorm

RASTRIGIN = dcx.Problem(
    lambda x: np.sum(x * x + 10 - 10 * np.cos(2 * np.pi * x)),
    lambda x: 0.0,
    grad_g=lambda x: 2 * x + 20 * np.pi * np.sin(2 * np.pi * x),
    subgrad_h=np.zeros_like,
)


def spin_glass(n, seed=0):
    upper = np.triu(np.random.default_rng(seed).normal(size=(n, n)), 1)
    return Quadratic(upper + upper.T)


def test_a_wrong_effort_is_named():
    for solve in (dcx.minimize, dcx.multistart):
        with pytest.raises(ValueError, match="effort must be"):
            solve(SquaredNorm(), [[1.0]], effort="hard")


def test_disturbances_leave_a_local_minimum():
    start = np.array([3.0, -2.0, 4.0])
    result = dcx.minimize(RASTRIGIN, start, effort="thorough")
    assert result.fun < 1e-9 and result.success and result.stationarity == "d-stationary"


def test_disturbances_keep_to_linear_constraints():
    rng = np.random.default_rng(3)
    problem = Linear(0.3 * rng.normal(size=7)) - L1Norm().compose(rng.normal(size=(9, 7)))
    limits = {"bounds": (-1, 1), "constraints": LinearConstraint(np.ones(7), 1, 1)}
    corners = 2.0 * (np.arange(128)[:, None] >> np.arange(7) & 1) - 1
    least = min(map(problem, corners[corners.sum(axis=1) == 1]))
    result = dcx.minimize(problem, effort="thorough", rng=0, **limits)
    assert result.fun == pytest.approx(least) and result.x.sum() == pytest.approx(1)
    assert dcx.certify(problem, result.x, **limits)


A = np.random.default_rng(0).normal(size=(12, 5))
CONVEX = {
    "a definite form": (Quadratic(A.T @ A, A[0]), {}),
    "a singular form in a box": (Quadratic(A[:2].T @ A[:2], A[3]), {"bounds": (-1, 1)}),
    "on a simplex": (LeastSquares(A, A[:, 0] ** 2), {"constraints": dcx.sets.Simplex(5)}),
    "a sum with a concave term": (LeastSquares(A, np.ones(12)) - 0.01 * SquaredNorm(), {"bounds": (-1, 1)}),
    "a lasso on a polyhedron": (LeastSquares(A, np.ones(12)) + L1Norm(), {"constraints": LinearConstraint(A, ub=1)}),
    "kinks in a ball": (Hinge().compose(A, np.ones(12)), {"constraints": SquaredNorm() <= 9}),
    "a concave function from below": (Linear(np.ones(5)), {"constraints": Log() >= 1}),
}


@pytest.mark.parametrize("name", CONVEX)
@pytest.mark.parametrize("max_time", [None, 60])
def test_a_convex_problem_gets_one_descent(name, max_time):
    problem, limits = CONVEX[name]
    once, thorough = (
        dcx.minimize(problem, np.ones(5), effort=effort, max_time=max_time, **limits)
        for effort in ("default", "thorough")
    )
    assert once.success and thorough.nfev == once.nfev and np.array_equal(thorough.x, once.x)


def test_a_convex_objective_on_a_set_that_is_not_is_searched():
    problem, outside = SquaredNorm() + Linear([0.2]), SquaredNorm() >= 1
    assert dcx.minimize(problem, [1.0], constraints=outside, effort="thorough", rng=0).fun == pytest.approx(0.8)


ROTATION = np.linalg.qr(A[:4, :4])[0]


@pytest.mark.parametrize("size", [40, 1e5])
@pytest.mark.parametrize("kind", ["budget", "rows alone", "wide bounds", "ball", "callable ball"])
def test_disturbances_reach_across_the_set(kind, size):
    # The origin is a minimum, and the value is lower only beyond half of the size.
    limits = {
        "budget": {"bounds": (0, None), "constraints": LinearConstraint(np.ones(4), ub=size)},
        "rows alone": {"constraints": LinearConstraint(ROTATION, -size / 2, size / 2)},
        "wide bounds": {"bounds": (-size / 2, size / 2)},
        "ball": {"constraints": SquaredNorm() <= size**2},
        "callable ball": {"constraints": NonlinearConstraint(lambda x: x @ x, 0, size**2, jac=lambda x: 2 * x)},
    }[kind]
    problem = dcx.Problem(
        lambda x: x @ x / size**2 * (1 - 4 * (x @ x) / size**2),
        grad_g=lambda x: 2 * x / size**2 * (1 - 8 * (x @ x) / size**2),
    )

    def stop_if_found(result):
        if result.fun < -1:
            raise StopIteration

    assert dcx.minimize(problem, np.zeros(4), effort="thorough", callback=stop_if_found, rng=0, **limits).fun < -1


def test_a_large_polyhedron_gets_fewer_descents(monkeypatch):
    rng, trials, disturbed = np.random.default_rng(0), [], disturbance._disturbed
    monkeypatch.setattr(disturbance, "_disturbed", lambda *arguments: trials.append(0) or disturbed(*arguments))
    rows = LinearConstraint(rng.normal(size=(1000, 20)), ub=1)
    assert dcx.minimize(spin_glass(20), constraints=rows, effort="thorough", rng=0).success
    assert 10 <= len(trials) <= 20


def test_a_search_finds_a_fall_without_end_that_one_descent_misses():
    problem = dcx.Problem(lambda x: x[0] ** 2 - x[0] ** 4 / 4 + x[1] ** 2, lambda x: 0.0)
    assert dcx.minimize(problem, [0.1, 1], effort="thorough").status == dcx.Status.UNBOUNDED


def test_history_and_callback_show_each_gain():
    seen = []
    result = dcx.minimize(spin_glass(60), bounds=(-1, 1), effort="thorough", rng=0, history=True, callback=seen.append)
    assert len(result.history.fun) == result.nit + 1 == len(seen) + 1
    assert result.history.step[-1] == "explore" and np.all(np.diff(result.history.fun) <= 0)
    assert np.array_equal(result.history.x[-1], result.x)


def test_a_callback_stops_a_search():
    def stop(_):
        raise StopIteration

    result = dcx.minimize(spin_glass(30), bounds=(-1, 1), effort="thorough", max_time=1e3, callback=stop)
    assert result.status == dcx.Status.STOPPED_BY_CALLBACK and result.fun == pytest.approx(spin_glass(30)(result.x))


def test_an_error_in_a_later_descent_is_raised():
    def g(x):
        if abs(x[0] - 1) > 2:
            raise KeyError("far")
        return (x[0] - 1) ** 2

    with pytest.raises(KeyError, match="far"):
        dcx.minimize(dcx.Problem(g, lambda x: 0.0), [1.1], effort="thorough", method="gfd")


@pytest.mark.parametrize("limits", [{"bounds": (-1, 1)}, {"constraints": dcx.sets.Simplex(20)}])
def test_a_time_limit_is_used_and_is_no_failure(limits):
    began = time.perf_counter()
    result = dcx.minimize(spin_glass(20), effort="thorough", max_time=0.4, rng=0, **limits)
    assert time.perf_counter() - began > 0.1
    assert result.success and dcx.certify(spin_glass(20), result.x, **limits)


def test_multistart_is_the_same_anywhere():
    arguments = {"bounds": (-1, 1), "effort": "thorough", "rng": 1}
    alone = dcx.multistart(spin_glass(12), 3, n_threads=1, history=True, **arguments)
    with ThreadPoolExecutor(2) as pool:
        for where in ({"n_threads": 2}, {"executor": pool}):
            assert np.array_equal(dcx.multistart(spin_glass(12), 3, **where, **arguments).all_x, alone.all_x)
    assert alone.history.fun[-1] == pytest.approx(alone.fun)


def test_thorough_starts_share_the_time():
    result = dcx.multistart(spin_glass(12), 3, bounds=(-1, 1), effort="thorough", max_time=0.9, n_threads=1)
    assert np.isfinite(result.all_fun[:2]).all()


def test_clustering_and_scaling_take_the_effort():
    points = np.random.default_rng(0).normal(size=(150, 3))
    for problem in (dcx.problems.Clustering(points, 20), dcx.problems.Scaling(pdist(points[:30], "chebyshev"))):
        before = dcx.minimize(problem, rng=0)
        fast, thorough = (dcx.minimize(problem, effort=effort, rng=0) for effort in ("fast", "thorough"))
        assert thorough.fun <= fast.fun * (1 + 1e-9) and not np.array_equal(thorough.x, fast.x)
        assert np.array_equal(dcx.minimize(problem, rng=0).x, before.x)
