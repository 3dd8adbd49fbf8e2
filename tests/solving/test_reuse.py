"""A problem keeps its last solver. No call may be able to tell."""

import copy
import weakref

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds, LinearConstraint
from scipy.spatial.distance import pdist

import dcx
from dcx import Status, sets
from dcx._solve import cache
from dcx.functions import L1Norm, LeastSquares, MaxAffine, Quadratic, SquaredNorm
from dcx.methods import BDCAPlus
from twins.examples import example, g

RNG = np.random.default_rng(0)
A = RNG.normal(size=(6, 6))
PROBLEMS = {
    "quadratic": Quadratic(A + A.T + 9 * np.eye(6), A[0]) + 3,
    "lasso": LeastSquares(A, A[1]) + 0.3 * L1Norm(),
    "pieces": SquaredNorm() - MaxAffine(A, A[2]),
    "callables": example(),
    "clustering": dcx.problems.Clustering(RNG.normal(size=(40, 2)), 3),
    "scaling": dcx.problems.Scaling(pdist(A), dim=1),
    "source": dcx.problems.SourceLocalization(RNG.normal(size=(9, 6)), RNG.random(9) + 2),
}
REGIONS = [
    {},
    {"bounds": (-0.1, 0.4)},
    {"bounds": (-0.1, 0.3)},
    {"constraints": sets.Simplex(6)},
    {"constraints": sets.Polyhedron(A[:4], np.ones(4))},
    {"constraints": LinearConstraint(A[0], 1, 1)},
]
METHODS = ["auto", "dca", "bdca+", "rfd", "gfd"]


@pytest.fixture(autouse=True)
def every_solve_is_quick(monkeypatch):
    monkeypatch.setattr(cache, "_QUICK_SECONDS", np.inf)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_run_of_calls_ends_as_each_would_alone(name):
    problem, rng, reused = copy.deepcopy(PROBLEMS[name]), np.random.default_rng(1), 0
    arguments = {"method": "auto", "maxiter": 60}
    region = {}
    for _ in range(60):
        change = rng.integers(8)
        if change == 0:
            region = REGIONS[rng.integers(len(REGIONS))]
        elif change == 1:
            arguments["method"] = METHODS[rng.integers(len(METHODS))]
        elif change == 2:
            arguments["maxiter"] = int(rng.choice([2, 60]))
        x0 = rng.normal(size=6) if rng.random() < 0.7 or problem._shape is None else None
        call = {"x0": x0, "rng": int(rng.integers(9)), "max_time": 0 if change == 3 else None, **arguments, **region}
        _, kept = vars(problem).get("_kept", (None, None))
        found, expected = dcx.minimize(problem, **call), dcx.minimize(copy.deepcopy(PROBLEMS[name]), **call)
        reused += vars(problem)["_kept"][1] is kept
        for field in ("x", "fun", "status", "stationarity", "nit", "nfev"):
            assert_array_equal(found[field], expected[field])
    assert 15 < reused < 59


def test_bounds_that_are_changed_in_place_count():
    problem, bounds = -L1Norm(), Bounds(np.zeros(2), np.ones(2))
    assert_array_equal(dcx.minimize(problem, [0.5, 0.5], bounds=bounds).x, [1, 1])
    bounds.ub[1] = 3
    assert_array_equal(dcx.minimize(problem, [0.5, 0.5], bounds=bounds).x, [1, 3])


def test_a_result_is_not_overwritten_and_an_observer_is_not_kept():
    problem, seen = example(), []
    first = dcx.minimize(problem, [0, 1], method="dca")
    dcx.minimize(problem, [0, 1], method="dca", callback=seen.append)
    count = len(seen)
    dcx.minimize(problem, [-1, -1], method="dca")
    assert first.x.round(6).tolist() == [0, 0] and len(seen) == count > 0


def test_a_callable_may_solve_its_own_problem_or_raise():
    plans = []

    def eventful(x):
        if plans and plans.pop() == "raise":
            raise ZeroDivisionError
        if len(plans) == 1:
            plans.clear()
            dcx.minimize(problem, [5.0, 5.0], method=BDCAPlus.published())
        return g(x)

    problem = example(g=eventful)
    expected = dcx.minimize(problem, [0, 1], method=BDCAPlus.published())
    plans[:] = ["nest"] * 4
    assert_array_equal(dcx.minimize(problem, [0, 1], method=BDCAPlus.published()).x, expected.x)
    plans[:] = ["raise"]
    with pytest.raises(ZeroDivisionError):
        dcx.minimize(problem, [0, 1], method=BDCAPlus.published())
    assert dcx.minimize(problem, [0, 1], method=BDCAPlus.published()).status == Status.CONVERGED


def test_the_solver_goes_with_its_problem_and_a_slow_one_is_not_kept(monkeypatch):
    def own(x):
        return g(x)

    problem, alive = example(g=own), weakref.ref(own)
    dcx.minimize(problem, [0, 1])
    del problem, own
    assert alive() is None

    monkeypatch.setattr(cache, "_QUICK_SECONDS", 0)
    problem = example()
    dcx.minimize(problem, [0, 1])
    assert "_kept" not in vars(problem)
