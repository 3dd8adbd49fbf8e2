import numpy as np
import pytest
from scipy.optimize import linprog

from dcx._core.geometry.cones.sampler import Sampler
from dcx._core.runtime.context import Context
from dcx.cones import generators, sample, spans
from twins.cones import cross_polytope, cube, cuts, distances_to, metric, rand_s, random_cone, unit


def sampler_of(A_ub, A_eq=None):
    A_eq = np.empty((0, np.shape(A_ub)[1])) if A_eq is None else A_eq
    return Sampler(Context(seed=1), np.ascontiguousarray(A_ub, dtype=float), np.ascontiguousarray(A_eq, dtype=float))


def small_cones():
    rng = np.random.default_rng(0)
    yield from ((rows, None) for rows in (cube(4), cross_polytope(4), metric(4), cuts(4), [[1.0]]))
    yield from ((random_cone(n, m, rng), None) for n, m in ((2, 5), (3, 8), (4, 8), (5, 8)))
    yield random_cone(5, 3, rng), rng.standard_normal((1, 5))
    yield np.vstack([cube(3), [0, 1, -1, 0], [0, -2, 2, 0], [0, 0, 0, 0]]), None
    yield cube(3) * 2.0 ** rng.integers(-500, 500, (6, 1)), None
    yield [[1, 0, 0], [0, 1, 0], [-1, -1, 0]], None
    yield np.empty((0, 3)), [[1, 1, 1], [2, 2, 2]]


@pytest.mark.parametrize("cone", list(small_cones()))
def test_draws_are_the_spanning_set(cone):
    found = generators(*cone)
    outcome, by_simplex = sampler_of(*cone).sample(4000)
    assert outcome == 1
    for draws in (by_simplex, sample(*cone, size=2000, rng=0)):
        np.testing.assert_allclose(np.linalg.norm(draws, axis=1), 1)
        draws = np.unique(draws.round(11) + 0.0, axis=0)
        on_lines = np.linalg.norm(draws @ found.lines.T, axis=1) > 1 - 1e-9
        assert on_lines.sum() == 2 * len(found.lines)
        assert (distances_to(draws[~on_lines], found.rays) < 1e-9).all()
        assert (distances_to(found.rays, draws) < 1e-9).all()
        assert spans(draws, *cone)


def test_shallow_rays_of_a_small_cone_are_not_rare():
    assert len(np.unique(sample(metric(5), size=400, rng=0), axis=0)) == 25


def test_rand_s_reaches_the_same_rays():
    rng = np.random.default_rng(1)
    rows = random_cone(3, 4, rng)
    tries = [rand_s(rows, rng) for _ in range(1500)]
    reference = unit(np.array([d for d in tries if d is not None and np.linalg.norm(d) > 1e-9]))
    draws = np.unique(sample(rows, size=200, rng=0), axis=0)
    # RandS also returns directions inside the cone, which add nothing to the span.
    assert (distances_to(draws, reference) < 1e-9).all()
    assert spans(reference, rows)
    assert spans(draws, rows)


@pytest.mark.parametrize("kind", ["gaussian", "equalities", "metric", "cube", "scaled columns"])
def test_large_cones_give_extreme_rays(kind):
    rng = np.random.default_rng(2)
    rows = {"metric": metric(10), "cube": cube(60)}.get(kind, random_cone(50, 150, rng))
    equalities = np.empty((0, rows.shape[1]))
    if kind == "equalities":
        rows, equalities = -np.eye(50), unit(rng.standard_normal((12, 50)))
    scales = 10.0 ** rng.integers(-9, 10, 50) if kind == "scaled columns" else 1
    draws = unit(sample(rows * scales, equalities, size=30, rng=3) * scales)
    assert len(np.unique(draws.round(6), axis=0)) > 15
    for draw in draws:
        slacks = unit(rows) @ draw
        assert slacks.max() < 1e-9
        assert np.abs(equalities @ draw).max(initial=0) < 1e-9
        assert np.linalg.matrix_rank(np.vstack([rows[slacks > -1e-9], equalities])) == len(draw) - 1


def test_a_sliver_is_sampled_exactly():
    rows = [[10**30 + 1, 10**30], [-1, -1]]
    assert np.array_equal(np.unique(sample(rows, size=50, rng=0), axis=0), np.unique(generators(rows).rays, axis=0))


def test_sparse_rows_in_very_different_units_are_sampled_exactly():
    rng = np.random.default_rng(7)
    for _ in range(5):
        rows = rng.integers(-2, 3, (27, 9))
        rows = np.where(rows.sum(axis=1, keepdims=True) > 0, -rows, rows) * 10.0 ** rng.integers(-12, 13, 9)
        rays = generators(rows).rays
        assert len(rays) > 330  # too many to be listed for their number alone
        assert (distances_to(sample(rows, size=3, rng=0), rays) == 0).all()


def test_seeds():
    rows = random_cone(20, 50, np.random.default_rng(3))
    assert np.array_equal(sample(rows, size=5, rng=1), sample(rows, size=5, rng=np.random.default_rng(1)))
    assert not np.array_equal(sample(rows, size=5, rng=1), sample(rows, size=5, rng=2))
    assert sample(rows).shape == (1, 20)
    assert sample(rows, size=0).shape == (0, 20)


def test_the_origin_has_no_direction():
    for rows in ([[1, 0], [0, 1], [-1, -1]], np.random.default_rng(4).standard_normal((200, 40))):
        assert sampler_of(rows).sample(1)[0] == 0
        with pytest.raises(ValueError, match="only the origin"):
            sample(rows)


def test_bad_input():
    with pytest.raises(ValueError, match="nan"):
        sample([[np.nan, 1]])
    with pytest.raises(ValueError, match="size"):
        sample([[1, 1]], size=-1)
    with pytest.raises(TypeError, match="rng"):
        sample([[1, 1]], rng="seed")


@pytest.mark.parametrize(
    "cone", [*small_cones(), (metric(8), None), (random_cone(30, 80, np.random.default_rng(5)), None)]
)
def test_steepest_descends_exactly_when_a_linear_program_does(cone):
    rng = np.random.default_rng(6)
    rows = np.array(cone[0], dtype=float)
    rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    equalities = np.empty((0, rows.shape[1])) if cone[1] is None else np.array(cone[1], dtype=float)
    sampler = sampler_of(*cone)
    for trial in range(9):
        # Multiples of the rows leave no descent, and few of them make the program degenerate.
        gradient = -(rng.random(len(rows)) < 0.3).astype(float) @ rows + rng.random(len(equalities)) @ equalities
        gradient += (trial % 3 > 0) * 10.0 ** -(trial % 3) * rng.standard_normal(len(gradient))
        best = linprog(gradient, rows, np.zeros(len(rows)), equalities, np.zeros(len(equalities)), bounds=(-1, 1)).fun
        outcome, direction = sampler.descend(gradient)
        assert outcome == (best < -1e-9)
        if outcome:
            assert gradient @ direction < 0
            assert max((rows @ direction).max(initial=0), np.abs(equalities @ direction).max(initial=0)) < 1e-9
