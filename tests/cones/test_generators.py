from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from dcx.cones import generators
from twins.cones import brute_force, cross_polytope, cube, cuts, cyclic, metric, random_cone, same_rows, unit

METHODS = ["auto", "pivot", "double-description"]
each_method = pytest.mark.parametrize("method", METHODS)


def check_against_brute_force(A_ub, A_eq=None):
    rays, lines = brute_force(A_ub, () if A_eq is None else A_eq)
    for method in METHODS:
        found = generators(A_ub, A_eq, method=method)
        assert same_rows(found.rays, rays), (method, A_ub, A_eq)
        assert found.lines.shape == lines.shape
        np.testing.assert_allclose(found.lines @ found.lines.T, np.eye(len(lines)), atol=1e-12)
        np.testing.assert_allclose(lines @ found.lines.T @ found.lines, lines, atol=1e-9)


def small_integers(rng, m, n):
    rows = rng.integers(-1, 2, (m, n)) * rng.integers(1, 3, (m, n))
    return np.where((rows @ rng.integers(0, 3, n) > 0)[:, None], -rows, rows) if rng.random() < 0.8 else rows


KINDS = {
    "gaussian": lambda rng, m, n: random_cone(n, m, rng) if rng.random() < 0.7 else rng.standard_normal((m, n)),
    "small integers": small_integers,
    "sparse floats": lambda rng, m, n: small_integers(rng, m, n) * rng.uniform(1, 2, (m, n)),
    "scaled rows": lambda rng, m, n: 3 * small_integers(rng, m, n) / 7 * 10.0 ** rng.integers(-8, 9, (m, 1)),
    "scaled columns": lambda rng, m, n: small_integers(rng, m, n) * 10.0 ** rng.integers(-12, 13, n),
    "one rounding off": lambda rng, m, n: small_integers(rng, m, n) * (1 + rng.integers(-1, 2, (m, n)) * 2.0**-52),
    "nearly parallel": lambda rng, m, n: rng.standard_normal(n) + 1e-13 * small_integers(rng, m, n),
    "whole exponent range": lambda rng, m, n: small_integers(rng, m, n) * 2.0 ** rng.choice([-1070, 0, 1000], (m, n)),
    "medium integers": lambda rng, m, n: small_integers(rng, m, n) @ rng.integers(-(10**5), 10**5, (n, n)),
    "long integers": lambda rng, m, n: (
        small_integers(rng, m, n).astype(object)
        @ (rng.integers(-9, 9, (n, n)).astype(object) * 2**128 + rng.integers(-1, 2, (n, n)).astype(object))
    ),
    "fractions": lambda rng, m, n: small_integers(rng, m, n) * np.array([Fraction(1, 3 + k) for k in range(n)]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_random_small_cones_match_brute_force(kind):
    rng = np.random.default_rng(list(KINDS).index(kind))
    for _ in range(16):
        n, equalities = rng.integers(1, 6), rng.choice([0, 0, 0, 1, 2])
        rows = KINDS[kind](rng, rng.integers(1, n + 5) + equalities, n)
        check_against_brute_force(rows[equalities:], rows[:equalities])


@each_method
@pytest.mark.parametrize(
    ("rows", "count"),
    [
        *((cube(d), 2**d) for d in (1, 3, 10)),
        *((cross_polytope(d), 2 * d) for d in (2, 4, 6)),
        *(cyclic(m, d) for m, d in ((8, 3), (17, 8), (30, 5), (200, 2))),
        *((metric(points), count) for points, count in ((3, 3), (4, 7), (5, 25))),
        *((cuts(points), count) for points, count in ((4, 12), (5, 40))),
    ],
)
def test_known_families(rows, count, method):
    found = generators(rows, method=method)
    assert found.rays.shape == (count, len(rows[0]))
    assert len(np.unique(found.rays, axis=0)) == count
    assert (unit(np.array(rows, dtype=float)) @ found.rays.T).max() < 1e-9


@pytest.mark.parametrize(("rows", "count"), [(metric(6), 296), (cuts(6), 210), (cross_polytope(9), 18)])
def test_very_degenerate_families(rows, count):
    assert len(generators(rows).rays) == count


def test_facets_of_the_cut_cone_give_back_its_cuts():
    rays = generators(cuts(6)).rays
    facets = np.rint(rays / np.where(np.abs(rays) > 1e-9, np.abs(rays), np.inf).min(axis=1, keepdims=True))
    assert same_rows(generators(-facets).rays, unit(-cuts(6)))


@pytest.mark.parametrize("kind", ["gaussian", "small integers", "sparse floats", "one rounding off", "medium integers"])
def test_the_methods_agree_on_larger_cones(kind):
    rng = np.random.default_rng(1)
    counts = []
    for n, m in ((8, 22), (4, 150), (10, 20), (7, 28)):
        rows = KINDS[kind](rng, m, n)
        pivoted, described = (generators(rows, method=method).rays for method in METHODS[1:])
        assert same_rows(pivoted, described)
        counts.append(len(pivoted))
    assert max(counts) > 100


@each_method
@pytest.mark.parametrize("shape", [(40, 40, 0), (30, 45, 0), (8, 40, 32), (5, 60, 30)])
def test_many_independent_rows(shape, method):
    m, n, p = shape
    rows = np.random.default_rng(2).standard_normal((m + p, n))
    found = generators(rows[:m], rows[m:], method=method)
    assert same_rows(found.rays, unit(-np.linalg.pinv(rows).T[:m]))
    assert found.lines.shape == (n - m - p, n)
    np.testing.assert_allclose(rows @ found.lines.T, 0, atol=1e-12)


@each_method
def test_dependent_float_rows_in_many_variables(method):
    rows = np.random.default_rng(3).integers(-(2**40), 2**40, (24, 26)) / 2**40
    found = generators(np.vstack([rows, rows[0] + rows[1]]), method=method)
    assert same_rows(found.rays, unit(-np.linalg.pinv(rows).T))
    assert len(found.lines) == 2


def test_lines_that_grow_exponentially_along_the_elimination():
    n = 90
    rows = (np.eye(n, dtype=int) - np.triu(np.ones((n, n), dtype=int), 1))[: n - 3]
    rows[:, -3:] = np.random.default_rng(4).integers(-1, 2, (n - 3, 3))
    lines = generators(None, rows).lines
    assert lines.shape == (3, n)
    np.testing.assert_allclose(rows @ lines.T, 0, atol=1e-12)


@each_method
def test_two_rays_and_a_line(method):
    found = generators([[1, 0, 0], [0, 1, 0]], method=method)
    assert sorted(found.spanning_set.tolist()) == [[-1, 0, 0], [0, -1, 0], [0, 0, -1], [0, 0, 1]]
    assert (len(found.rays), len(found.lines)) == (2, 1)


@each_method
def test_no_rows_and_only_the_origin(method):
    for rows in (np.empty((0, 3)), np.zeros((2, 3))):
        found = generators(rows, method=method)
        assert found.rays.shape == (0, 3)
        assert np.array_equal(found.lines, np.eye(3))
    for cone in ((np.vstack([np.eye(3), -np.ones(3)]),), (np.vstack([np.eye(3), -np.eye(3)]),), ([], np.eye(3))):
        found = generators(*cone, method=method)
        assert found.rays.shape == found.lines.shape == found.spanning_set.shape == (0, 3)


@each_method
def test_redundant_rows_change_nothing(method):
    rows, equality = cross_polytope(3), np.array([[0, 2, -1, 0]])
    padded = np.vstack([rows, 2 * rows[:3], rows[0] + rows[5], 0 * rows[0], equality, -3 * equality])
    expected = brute_force(rows, equality)[0]
    assert same_rows(generators(padded, method=method).rays, expected)
    assert same_rows(generators(rows, np.vstack([equality, 2 * equality]), method=method).rays, expected)


@each_method
def test_the_last_digit_counts(method):
    def count(half):
        return len(generators([[-1, 1, 0], [-1, 0, 1], [0, -1, 0], [0, 0, -1], [-1, half, half]], method=method).rays)

    assert [count(0.49999999999999994), count(0.5), count(0.5000000000000001)] == [4, 4, 5]
    assert [count(Fraction(1, 2) + Fraction(k, 10**400)) for k in (-1, 0, 1)] == [4, 4, 5]


@pytest.mark.parametrize("big", [2**53, 2**62, 2**63, 10**30, 10**400])
def test_long_integers_are_not_rounded(big):
    # Rounded, the first two rows would be opposite, and leave a line.
    assert len(generators([[big + 1, big], [-1, -1]]).rays) == 2
    assert len(generators([[big + 1, big], [-1.0, -1.0]]).rays) == 2
    assert len(generators(np.array([[big + 1, big], [-1, -1]], dtype=int if big < 2**63 else object)).rays) == 2


def test_array_layouts_give_one_answer():
    rows = cube(3)
    frozen = rows.astype(float)
    frozen.flags.writeable = False
    forms = [rows.tolist(), rows.astype(np.float32), rows.astype(np.longdouble), np.asfortranarray(rows), frozen]
    for form in [*forms, np.repeat(rows, 2, axis=1)[:, ::2], sparse.csr_array(rows), sparse.coo_matrix(rows)]:
        assert np.array_equal(generators(form).rays, generators(rows).rays)


@pytest.mark.parametrize(
    ("arguments", "settings", "error", "message"),
    [
        (([[1, np.nan]],), {}, ValueError, r"A_ub\[0, 1\] is nan"),
        (([[1, 2]], [[np.inf, 0]]), {}, ValueError, r"A_eq\[0, 0\] is inf"),
        (([[10**30, np.nan]],), {}, ValueError, r"A_ub\[0, 1\] is nan"),
        (([[1, 2], [3]],), {}, ValueError, "A_ub.*differ in length"),
        (([1, 2],), {}, ValueError, "A_ub must be a matrix"),
        (([],), {}, ValueError, "number of variables"),
        (([[1, 2]], [[1, 2, 3]]), {}, ValueError, "A_eq has 3 columns"),
        (([[1j, 2]],), {}, TypeError, "A_ub"),
        (([["1", "2"]],), {}, TypeError, "A_ub"),
        (([[None, 2]],), {}, TypeError, r"A_ub\[0, 0\] is None"),
        (([[1, 2]],), {"method": "pivots"}, ValueError, "method.*'pivots'"),
        (([[1, 2]],), {"max_rays": -1}, ValueError, "max_rays"),
        (([[1, 2]],), {"max_rays": 1.5}, TypeError, "max_rays"),
    ],
)
def test_bad_input(arguments, settings, error, message):
    with pytest.raises(error, match=message):
        generators(*arguments, **settings)
