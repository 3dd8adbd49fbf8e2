"""Spanning sets and steps along them, against brute force."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint

from dcx._core.geometry.sets.set_inspector import SetInspector
from dcx._core.runtime.context import Context
from dcx._solve.constraints import resolve
from dcx.sets import Affine, Box, Polyhedron, Simplex, _polyhedron
from twins.feasible_sets import KINDS, Case, distance_to_cone, random_case, spans_cone

TOO_MANY = -1


def probe_of(region, n, **options):
    return SetInspector(region._compile(Context(), n, **options))


@pytest.fixture
def enumerations(monkeypatch):
    calls, list_rays = [], _polyhedron.list_rays
    monkeypatch.setattr(_polyhedron, "list_rays", lambda *args: calls.append(1) or list_rays(*args))
    return calls


def cross_polytope(n):
    return Polyhedron(list(product([-1, 1], repeat=n)), 1)


def narrow_cone(m, n, seed=0):
    A = np.random.default_rng(seed).normal(size=(m, n))
    A[:, 0] = -np.abs(A[:, 0])
    return A


@pytest.mark.parametrize("kind", KINDS)
def test_directions_span_the_feasible_cone(kind):
    rng = np.random.default_rng(1)
    for n in [2, 3, 4, 5] * 5:
        case = random_case(kind, n, rng)
        region = Polyhedron(case.A, case.b)
        for x in (case.point, region.project(3 * rng.normal(size=n))):
            directions = region.directions(x)
            np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1)
            assert spans_cone(directions, case.active(x))


def test_the_spanning_check_can_fail():
    directions = cross_polytope(3).directions([1, 0, 0])
    rows = np.array([[1, *signs] for signs in product([-1, 1], repeat=2)], float)
    assert spans_cone(directions, rows)
    assert not spans_cone(directions[1:], rows)
    assert not spans_cone(np.vstack([directions, [0, 1, 0]]), rows)


def test_closed_forms():
    assert Box([0, 0, 1], [1, 1, 1]).directions([0, 0.5, 1]).tolist() == [[1, 0, 0], [0, 1, 0], [0, -1, 0]]
    assert np.sign(Simplex(3).directions([0.3, 0.7, 0])).tolist() == [[1, -1, 0], [-1, 1, 0], [0, -1, 1]]
    assert Box(1, 1).directions([1, 1]).shape == (0, 2)
    assert Simplex(1).directions([1]).shape == (0, 1)
    assert Affine(np.eye(2) + 1, [3, 3]).directions([1, 1]).shape == (0, 2)
    assert len(Affine([[1, 2, 3, 4], [2, 4, 6, 8], [1, 0, 1, 0]], 0).directions(np.zeros(4))) == 4


def test_two_rays_and_both_signs_of_a_line():
    directions = Polyhedron([[1, 0, 0], [0, 1, 0]], 0).directions([0, 0, 0])
    assert sorted(directions.tolist()) == [[-1, 0, 0], [0, -1, 0], [0, 0, -1], [0, 0, 1]]


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_eps_is_a_distance(scale):
    probe = probe_of(Polyhedron([[3 * scale, 4 * scale]], [5 * scale]), 2)
    assert (probe.span(np.zeros(2), 0.99), probe.gap) == (4, 0)
    assert (probe.span(np.zeros(2), 1.01), probe.gap) == (3, pytest.approx(1))


def test_simplex_reports_its_gap():
    probe, x = probe_of(Simplex(3), 3), np.array([0.1, 0.5, 0.4])
    assert [(probe.span(x, eps), probe.gap) for eps in (0, 0.2, 0.6)] == [(4, 0), (3, 0.1), (0, 0.5)]


def test_a_vertex_with_one_dependent_row_needs_no_enumeration(enumerations):
    region = resolve(Bounds(0, 1), LinearConstraint(np.ones(7), 3, 3), (7,))
    directions = region.directions([1, 1, 1, 0, 0, 0, 0])
    assert sorted((row.argmin(), row.argmax()) for row in directions) == list(product(range(3), range(3, 7)))
    assert np.count_nonzero(directions) == 24 and not enumerations


def test_known_counts_at_degenerate_vertices():
    assert len(cross_polytope(7).directions(np.eye(7)[0])) == 12
    # A vertex of the Birkhoff polytope has an edge for each cycle.
    sums = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    assert len(Polyhedron(-np.eye(16), 0, sums, 1).directions(np.eye(4))) == 20
    pyramid = np.array([[1, *signs] for signs in product([-1, 1], repeat=3)])
    assert len(Polyhedron(block_diag(*[pyramid] * 30), 0).directions(np.zeros(120))) == 6 * 30


def test_enumerations_are_cached_by_active_set(enumerations):
    probe, seen = probe_of(cross_polytope(4), 4), []
    for vertex in [*np.eye(4), *np.eye(4)]:
        probe.reset()
        seen.append(probe.directions(probe.span(vertex, 1e-9)))
    assert len(enumerations) == 4
    np.testing.assert_array_equal(seen[:4], seen[4:])


def test_the_cache_is_bounded(enumerations):
    pyramid = np.array([[1, *signs] for signs in product([-1, 1], repeat=3)])
    case = Case(block_diag(pyramid, -np.eye(9)), np.zeros(17), np.zeros(13))
    probe = probe_of(Polyhedron(case.A, case.b), 13)
    points = [np.array([0, 0, 0, 0, *bits], float) for bits in product([0, 1], repeat=9)][:260]
    for x in [*points, points[0]]:
        count = probe.span(x, 1e-9)
        assert count == 6 + 9 + x.sum()
    assert len(enumerations) == 261
    assert (case.active(points[0]) @ probe.directions(count).T).max() < 1e-14


def test_a_failed_enumeration_is_not_repeated_on_larger_cones(enumerations):
    A = narrow_cone(24, 8)
    probe = probe_of(Polyhedron(A, np.r_[np.zeros(20), 1:5] * np.linalg.norm(A, axis=1)), 8, max_rays=30)
    assert [probe.span(np.zeros(8), eps) for eps in (0.5, 1.5, 2.5, 0.5)] == [TOO_MANY] * 4
    assert len(enumerations) == 1


def test_a_cone_of_a_few_long_rows_is_not_enumerated(monkeypatch):
    monkeypatch.setattr("dcx.cones._generators.enumerate_cone", None)
    sums = np.vstack([np.kron(np.eye(10), np.ones(10)), np.kron(np.ones(10), np.eye(10))])
    assert probe_of(Polyhedron(-np.eye(100), 0, sums, 1), 100).span(np.eye(10), 0) == TOO_MANY


def test_a_hopeless_cone_is_sampled():
    A = narrow_cone(150, 50)
    region, x = Polyhedron(A, 0), np.zeros(50)
    with pytest.raises(ValueError, match=r"dcx\.cones\.sample"):
        region.directions(x)
    probe = probe_of(region, 50)
    assert probe.span(x, 0) == TOO_MANY
    for _ in range(20):
        direction = probe.sample()
        assert 0.7 < np.linalg.norm(direction) < 1.5
        assert probe.max_step(x, direction) == np.inf
        assert (A @ direction).max() < 1e-11


@pytest.mark.parametrize("rows", [5, 7])
def test_sampling_reaches_every_direction(rows):
    region, x = Polyhedron(np.c_[narrow_cone(rows, 4, seed=3), np.zeros(rows)], 0), np.zeros(5)
    probe = probe_of(region, 5, max_rays=0)
    assert probe.span(x, 0) == TOO_MANY
    drawn = np.array([probe.sample() for _ in range(1000)])
    cosines = region.directions(x) @ (drawn / np.linalg.norm(drawn, axis=1, keepdims=True)).T
    np.testing.assert_allclose(cosines.max(axis=0), 1)
    np.testing.assert_allclose(cosines.max(axis=1), 1)


def test_steepest_descends_or_proves_that_nothing_does():
    rng = np.random.default_rng(2)
    A = narrow_cone(150, 50)
    probe, x = probe_of(Polyhedron(A, 0), 50), np.zeros(50)
    probe.span(x, 0)
    for _ in range(3):
        assert probe.steepest(x, 0, -rng.random(150) @ A) is None
        assert probe.steepest(x, 0, -rng.random(10) @ A[:10]) is None
        gradient = rng.normal(size=50) - 3 * np.eye(50)[0]
        direction = probe.steepest(x, 0, gradient)
        assert probe.max_step(x, direction) == np.inf
        assert -gradient @ direction == pytest.approx(distance_to_cone(-gradient, A))


@pytest.mark.parametrize("kind", KINDS)
def test_long_walks_stay_feasible_and_steps_end_on_a_face(kind):
    rng = np.random.default_rng(3)
    for n in (3, 6):
        case = random_case(kind, n, rng)
        region = resolve(Bounds(case.point - 3, case.point + 3), LinearConstraint(case.A, ub=case.b), (n,))
        case = Case(
            np.vstack([case.A, np.eye(n), -np.eye(n)]), np.r_[case.b, 3 + case.point, 3 - case.point], case.point
        )
        probe, x, (low, high) = probe_of(region, n), case.point, region._system(n)[-2:]
        for _ in range(500):
            directions = probe.directions(probe.span(x, 1e-9))
            if not len(directions):
                break
            direction = directions[rng.integers(len(directions))]
            step = probe.max_step(x, direction)
            assert step > 1e-10 and case.slack(x + (step + 1e-3) * direction).min() < -1e-12
            x = np.clip(x + step * min(1, 2 * rng.random()) * direction, low, high)
            assert case.slack(x).min() > -1e-12
            if probe.locate(x):
                x = probe.project(x)


@pytest.mark.parametrize("region", [Simplex(5), Affine([[1, 2, 3, 4, 5]], 1)])
def test_a_boost_does_not_magnify_rounding(region):
    rng, probe, blocked = np.random.default_rng(4), probe_of(region, 5), 0
    for _ in range(50):
        x = probe.project(0.2 + 0.01 * rng.random(5))
        y = probe.project(x + 1e-12 * rng.normal(size=5))
        probe.locate(y)
        step = probe.max_step(y, y - x)
        blocked += step < 1e6
        assert step > 8 and region.contains(y + min(step, 1e10) * (y - x), tol=1e-13)
    assert blocked


@pytest.mark.parametrize("region", [Simplex(3), Affine([[1, 1, 1]], 1)])
def test_drift_is_noticed_and_undone(region):
    probe, x = probe_of(region, 3), np.array([0.2, 0.3, 0.5 + 1e-12])
    assert probe.locate(x)
    assert not probe.locate(probe.project(x))


def test_sparse_and_dense_directions_allow_the_same_step():
    probe = probe_of(Polyhedron([[1, 0, 2], [1, 1, 1], [0, 3, -1]], [4, 9, 1]), 3)
    x = np.zeros(3)
    probe.locate(x)
    assert probe.max_step(x, np.array([1.0, 2.0]), np.array([2, 0])) == probe.max_step(x, np.array([2.0, 0, 1])) == 1


@pytest.mark.parametrize("constraints", [None, Simplex(100_000), LinearConstraint(np.ones(100_000), 1, 2)])
def test_directions_take_linear_memory(constraints):
    n = 100_000
    tracemalloc.start()
    try:
        region = resolve(Bounds(0, 1), constraints, (n,))
        count = probe_of(region, n).span(np.full(n, 1 / n), 0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count >= 2 * n - 2
    assert 8 * n < peak < 400 * n
    with pytest.raises(ValueError, match="too many for a dense array"):
        region.directions(np.full(n, 1 / n))
