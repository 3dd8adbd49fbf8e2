"""Projections, against their optimality conditions."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, isotonic_regression

from dcx._core.geometry.sets.set_inspector import SetInspector
from dcx._core.runtime.context import Context
from dcx._solve.constraints import resolve
from dcx.sets import Affine, Box, Polyhedron, Simplex, _polyhedron
from twins.feasible_sets import KINDS, Case, is_projection, random_case


@pytest.fixture
def compiled_only(monkeypatch):
    def refuse(*_):
        raise AssertionError("the projection needed the GIL")

    monkeypatch.setattr(_polyhedron, "Solvers", refuse)


def probe_of(region, n):
    return SetInspector(region._compile(Context(), n))


def sorted_simplex_projection(x):
    levels = (np.cumsum(np.sort(x)[::-1]) - 1) / np.arange(1, x.size + 1)
    return np.maximum(x - levels.max(), 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_of_projections_is_optimal_without_the_gil(kind, compiled_only):
    rng = np.random.default_rng(1)
    for n in [2, 3, 4, 5, 8, 13, 30] * 2:
        case = random_case(kind, n, rng)
        probe = probe_of(Polyhedron(case.A, case.b), n)
        target = case.point
        for spread in (1, 0.01, 1, 100, 1e-9):
            target = target + spread * rng.normal(size=n)
            x = probe.project(target)
            assert is_projection(case, target, x)
            assert not probe.locate(x)


@pytest.mark.parametrize("kind", KINDS)
def test_newtons_method_takes_over(kind):
    rng = np.random.default_rng(2)
    for n in (5, 9, 12):
        case = random_case(kind, n, rng)
        region = Polyhedron(case.A, case.b)
        compiled = region._compile(Context(), n)
        compiled.limit_steps(0)
        target = 3 * rng.normal(size=n)
        np.testing.assert_allclose(SetInspector(compiled).project(target), region.project(target), atol=1e-9)


def test_reset_forgets_the_working_set():
    rng = np.random.default_rng(3)
    case = random_case("generic", 12, rng)
    region = Polyhedron(case.A, case.b)
    probe, target = probe_of(region, 12), 9 * rng.normal(size=12)
    probe.project(-target)
    probe.reset()
    assert probe.project(target).tobytes() == region.project(target).tobytes()


@pytest.mark.parametrize("n", [1, 2, 7, 100_000])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e3])
def test_simplex(n, scale):
    target = scale * np.random.default_rng(n).normal(size=n)
    x = Simplex(n).project(target)
    np.testing.assert_allclose(x, sorted_simplex_projection(target), atol=1e-12)
    assert x.min() >= 0 and abs(x.sum() - 1) < 1e-15
    assert Simplex(n).project(x).tobytes() == x.tobytes()


def test_simplex_from_far_away():
    assert Simplex(3).project([1e300, -1e300, 1e300]).tolist() == [0.5, 0, 0.5]


def test_affine_with_dependent_rows():
    rng = np.random.default_rng(4)
    A = rng.normal(size=(6, 3)) @ rng.normal(size=(3, 9))
    b, target = A @ rng.normal(size=9), rng.normal(size=9)
    np.testing.assert_allclose(Affine(A, b).project(target), target - np.linalg.pinv(A, 1e-10) @ (A @ target - b))


@pytest.mark.parametrize("shift", [-5, 0, 5])
def test_many_bounds_and_one_row(shift, compiled_only):
    n = 100_000
    target = np.random.default_rng(5).normal(size=n) + shift
    x = resolve(Bounds(0, 1), LinearConstraint(np.ones(n), 500, 500), (n,)).project(target)
    level = np.median((target - x)[(x > 0) & (x < 1)])
    np.testing.assert_allclose(x, np.clip(target - level, 0, 1), atol=1e-12)
    assert abs(x.sum() - 500) < 1e-11


def test_order_constraints_give_isotonic_regression(compiled_only):
    n = 300
    target = np.random.default_rng(6).normal(size=n) + np.linspace(0, 5, n)
    differences = sp.eye(n - 1, n) - sp.eye(n - 1, n, k=1)
    np.testing.assert_allclose(Polyhedron(differences, 0).project(target), isotonic_regression(target).x, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scales_of_rows_and_of_points_do_not_matter(scale, compiled_only):
    rng = np.random.default_rng(7)
    case = random_case("vertex", 6, rng)
    weights, target = 10.0 ** rng.uniform(-8, 8, len(case.b)), 3 * rng.normal(size=6)
    x = Polyhedron(weights[:, None] * case.A, scale * weights * case.b).project(scale * target)
    assert is_projection(case, target, x / scale)


@pytest.mark.parametrize("angle", [1e-4, 1e-8, 1e-11, 1e-15])
def test_nearly_parallel_rows(angle):
    rng = np.random.default_rng(8)
    for _ in range(10):
        A = rng.normal(size=4) + angle * rng.normal(size=(5, 4))
        case, target = Case(A, np.ones(5), np.zeros(4)), 5 * A[0] + rng.normal(size=4)
        assert is_projection(case, target, Polyhedron(case.A, case.b).project(target))


def test_the_apex_of_a_cone_is_hit_exactly(compiled_only):
    A = np.random.default_rng(9).normal(size=(150, 50))
    A[:, 0] = -np.abs(A[:, 0])
    assert not Polyhedron(A, 0).project(A.sum(axis=0)).any()


@pytest.mark.parametrize(
    "region",
    [
        resolve([(0, 2)] * 2, LinearConstraint([1, 1], ub=-1), (2,)),
        Polyhedron([[1, 1], [-2, -2]], [0, -1]),
        Polyhedron([[1, 1], [-1, 2], [0, -1]], [0, 0, -1e-7]),
        Polyhedron([[0, 0]], [-1]),
        Polyhedron([[1, 2]], [-np.inf]),
        Affine([[1, 1], [1, -1], [1, 2]], [0, 0, 1]),
        resolve(Box(2, 3), Simplex(2), None),
    ],
)
def test_empty_sets(region):
    assert not region.contains([0, 0])
    with pytest.raises(ValueError, match="empty"):
        region.project([0, 0])


def test_projection_keeps_the_shape_and_the_argument():
    x = np.asfortranarray([[3.0, 0.0], [-1.0, 0.5]])
    x.flags.writeable = False
    assert Box(0, [[1, 1], [1, 0.25]]).project(x).tolist() == [[1, 0], [0, 0.25]]
    assert Simplex(4).project(x).tolist() == [[1, 0], [0, 0]]
    assert Box(0, 1).project(7).shape == ()


def test_random_starts_spread_over_a_distant_polytope():
    corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1.0]])
    region = Polyhedron(corners, 50 + corners @ [1e4, 1e4])
    probe = probe_of(region, 2)
    starts = np.array([probe.start(True) for _ in range(200)])
    assert all(region.contains(start) for start in starts)
    assert (np.ptp(starts, axis=0) > 60).all()


@pytest.mark.parametrize(
    ("region", "inside", "outside"),
    [
        (Box(0, 1), [0, 1, 0.5], [[-1e-300, 0, 0], [0, np.nan, 0]]),
        (Simplex(3), [0.1, 0.2, 0.7], [[0.1, 0.2, 0.7 + 1e-12], [-1e-300, 0.5, 0.5]]),
        (Polyhedron([[1, 1, 0]], 0.3), [0.1, 0.2, 1e30], [[0.1, 0.2001, 1e30], [-np.inf, 0, 0]]),
        (Affine([[1, -1, 0]], 0), [1e-17, 0, 1], [[1e-6, 0, 1e20]]),
    ],
)
def test_a_solver_judges_each_row_by_its_own_terms(region, inside, outside):
    probe = probe_of(region, 3)
    assert probe.contains(np.array(inside, float))
    assert not any(probe.contains(np.array(point, float)) for point in outside)
