"""Every routine of a compiled expression against its NumPy twin, at kinks too."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from dcx import functions as fn
from dcx._core.objectives.inspector import Inspector
from dcx._core.runtime.context import Context
from twins.blocks import NONSMOOTH, NOT_PIECEWISE_QUADRATIC, SMOOTH, draw, inspect, integers

CASES = (
    [([name], []) for name in [*SMOOTH, "L1Norm"]]
    + [(["SquaredNorm"], [name]) for name in SMOOTH + NONSMOOTH]
    + [([], [name]) for name in ("MaxAffine", "LargestK", "L2Norm")]
    + [
        (["LeastSquares", "L1Norm"], ["Huber"]),
        (["LeastSquares", "L1Norm", "Huber"], ["Huber", "Huber"]),
        (["Quadratic", "L1Norm"], ["LargestK", "L1Norm"]),
        (["ConvexQuadratic"], ["MaxAffine", "LinfNorm", "Max", "SquaredNorm"]),
        (["Logistic", "L1Norm"], ["L2Norm"]),
    ]
)
each_case = pytest.mark.parametrize(
    ("added", "subtracted"), CASES, ids=["+".join(g) + "-" + "-".join(h) for g, h in CASES]
)


def trials(added, subtracted, count=12):
    for seed in range(int(os.environ.get("DCX_TEST_EFFORT", "1")) * count):
        rng = np.random.default_rng(seed)
        n = int(rng.choice([1, 2, 3, 6, 13]))
        x = integers(rng, n) * (seed % 5 != 0) / 2 if seed % 3 else rng.normal(size=n)
        yield rng, draw(rng, n, added, subtracted), x


def direction(rng, n):
    v = np.zeros(n)
    support = rng.choice(n, min(n, rng.choice([1, 1, 2, n])), replace=False)
    v[support] = rng.choice([-2, -1, 1, 2], len(support))
    return v


@each_case
def test_values_changes_and_slopes_along_a_walk(added, subtracted):
    for rng, pair, x in trials(added, subtracted):
        inspector = inspect(pair.expression, x)
        for _ in range(6):
            v, z = direction(rng, len(x)), rng.normal(size=len(x))
            inspector.aim(v, sparse=rng.random() < 0.7)
            assert_allclose(inspector.value(z), pair.value(z), rtol=1e-11, atol=1e-11)
            assert_allclose(inspector.f, pair.value(x), rtol=1e-11, atol=1e-9)
            if "Convex" not in subtracted:
                assert_allclose(inspector.slope(1e-11), pair.slope(x, v), rtol=1e-5, atol=1e-4)
            for t in (1e-3, 0.25, 7):
                assert_allclose(inspector.change(t), pair.value(x + t * v) - pair.value(x), rtol=1e-10, atol=1e-9)
            inspector.advance(0.5)
            x = x + 0.5 * v


@each_case
def test_a_tiny_change_keeps_its_digits(added, subtracted):
    if {"Smooth", "Convex"} & {*added, *subtracted}:
        pytest.skip("a callable gives only values")
    for rng, pair, x in trials(added, subtracted, 6):
        x = x + rng.normal(size=len(x))
        inspector, v = inspect(pair.expression, x), direction(rng, len(x))
        inspector.aim(v)
        assert_allclose(inspector.change(1e-20) * 1e20, inspector.slope(0), rtol=1e-9, atol=1e-9)


@each_case
def test_the_split_gives_a_model_that_lies_above(added, subtracted):
    # With s = smooth(), what is left of phi must be l1 minus a convex function of which u is a subgradient.
    l1_twin = "L1Norm" in added
    for rng, pair, x in trials([name for name in added if name != "L1Norm"] if l1_twin else added, subtracted):
        inspector = inspect(pair.expression, x)
        (smooth, gradient), u = inspector.smooth(x), inspector.subgradient()
        for scale in (1e-3, 1, 10):
            z = x + scale * rng.normal(size=len(x))
            assert inspector.smooth(z)[0] - pair.value(z) >= smooth - pair.value(x) + u @ (z - x) - 1e-8
        v = 1e-6 * rng.normal(size=len(x))
        assert_allclose(inspector.smooth(x + v)[0] - inspector.smooth(x - v)[0], 2 * gradient @ v, rtol=1e-4, atol=1e-9)


@each_case
def test_the_best_step_is_global(added, subtracted):
    for rng, pair, x in trials(added, subtracted):
        inspector, v = inspect(pair.expression, x), direction(rng, len(x))
        inspector.aim(v, sparse=rng.random() < 0.7)
        limit = rng.choice([0.3, 4, np.inf])
        t, change = inspector.best_step(limit)
        if t < 0:
            assert NOT_PIECEWISE_QUADRATIC & {*added, *subtracted}
        elif t == np.inf:
            assert limit == np.inf
            assert pair.value(x + 1e7 * v) < pair.value(x + 1e5 * v) - 1
        else:
            grid = np.r_[np.linspace(0, min(limit, 6), 61), np.clip([t - 1e-4, t + 1e-4, 30, 1e4], 0, limit)]
            assert t <= limit
            assert (t == 0) == (change == 0)
            assert_allclose(change, pair.value(x + t * v) - pair.value(x), rtol=1e-9, atol=1e-9)
            assert change <= min(pair.value(x + s * v) for s in grid) - pair.value(x) + 1e-8


@pytest.mark.parametrize("name", ["L1Norm", "MaxAffine", "LargestK", "Max", "Huber", "LeastSquares", "SquaredNorm"])
def test_the_best_model_step_replaces_the_smooth_part(name):
    for rng, pair, x in trials(["Logistic", "Quadratic"], [name]):
        inspector, v = inspect(pair.expression, x), direction(rng, len(x))
        inspector.aim(v)
        rate, curvature = rng.normal(), rng.choice([0, 1, 20])
        t, change = inspector.best_model_step(3, rate, curvature)
        model = [rate * s + curvature * s * s / 2 - pair.h(x + s * v) + pair.h(x) for s in [t, *np.linspace(0, 3, 61)]]
        assert 0 <= t <= 3
        assert_allclose([change, change], [model[0], min(model)], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "h",
    [
        fn.L1Norm(),
        fn.L1Norm().compose([[1]]),
        fn.L2Norm(),
        fn.LinfNorm(),
        fn.LargestK(1),
        fn.MaxAffine([[1], [-1]], [0, 0]),
        fn.Max(fn.Linear([1]), fn.Linear([-1])),
    ],
    ids=repr,
)
def test_a_kink_within_the_radius_counts(h):
    inspector = inspect(-h, [1e-9])
    inspector.aim([-1])
    assert [inspector.slope(radius) for radius in (0, 1e-10, 1e-8)] == [1, 1, -1]


def test_the_norm_is_accurate_when_a_step_removes_nearly_all_of_it():
    inspector = inspect(-fn.L2Norm(), [1, 1e-9, 0])
    inspector.aim([-1, 0, 0])
    assert_allclose(inspector.change(1), 1 - 1e-9, rtol=1e-14)


@pytest.mark.parametrize("eps", [0, 0.6, 3.1])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_pieces_are_all_the_combinations_within_eps(eps, store):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, C, d, D = integers(rng, 3) / 2, integers(rng, 4, 3), integers(rng, 4), integers(rng, 2, 3)
        y = D @ x
        h = fn.L1Norm() + 2 * fn.MaxAffine(store(C), d) + fn.LinfNorm() + fn.SquaredNorm()
        h += (fn.L1Norm() + fn.Max(fn.SquaredNorm(), fn.Linear([1, 2]))).compose(store(D))
        maxima = [[(row @ x, row), (-row @ x, -row)] for row in np.r_[np.eye(3), D]]
        maxima.append([(2 * (row @ x + offset), 2 * row) for row, offset in zip(C, d, strict=True)])
        maxima.append([(row @ x, row) for row in np.r_[np.eye(3), -np.eye(3)]])
        maxima.append([(y @ y, 2 * y @ D), (y @ [1, 2], [1, 2] @ D)])
        expected = [
            tuple(2 * x + sum(gradient for _, gradient in choice))
            for choice in itertools.product(*maxima)
            if x @ x + sum(value for value, _ in choice) >= h(x) - eps
        ]
        assert sorted(map(tuple, inspect(-h, x).piece_gradients(eps))) == sorted(expected)


def test_too_many_pieces_are_refused():
    assert inspect(-fn.L1Norm(), np.zeros(100)).piece_gradients(0) is None


@pytest.mark.parametrize("shape", [(1, 1), (7, 5), (37, 70), (1100, 9)])
def test_products_at_sizes_around_the_vector_widths(shape):
    rng = np.random.default_rng(0)
    A, b, x = rng.normal(size=shape), rng.normal(size=shape[0]), rng.normal(size=shape[1])
    value, gradient = inspect(fn.LeastSquares(A, b), x).smooth(x)
    assert_allclose(value, np.sum((A @ x - b) ** 2) / 2, rtol=1e-12)
    assert_allclose(gradient, A.T @ (A @ x - b), rtol=1e-9)
    inspector = inspect(-fn.MaxAffine(A, b), x)
    inspector.aim(x)
    assert_allclose(inspector.change(2), max(A @ x + b) - max(3 * A @ x + b), rtol=1e-12)


def test_threads_do_not_change_a_product():
    rng = np.random.default_rng(0)
    problem, x = fn.LeastSquares(rng.random((2100, 2050)), np.ones(2100)), rng.random(2050)
    one, two = (Inspector(problem._compile(Context(threads), x.shape, False)).smooth(x) for threads in (1, 2))
    assert one[0] == two[0]
    assert np.array_equal(one[1], two[1])


@pytest.mark.parametrize("level", ["baseline", "avx2"])
def test_lower_vector_levels(level):
    chosen = "products_at_sizes or best_coordinate or globally or (walk and MaxAffine) or large_logistic"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", os.path.dirname(__file__), "-k", chosen]
    environment = {**os.environ, "DCX_VECTOR_LEVEL": level, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
