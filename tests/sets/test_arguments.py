"""Reading bounds and constraints, refusing bad ones, and pickling."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from dcx._solve.constraints import resolve
from dcx.sets import Affine, Box, Polyhedron, Simplex

INF = np.inf
ONES = np.ones((1, 3))


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (0, None), (None, 1)],
        np.array([(0, 1), (0, None), (None, 1)]),
        np.array([(0, 1), (0, INF), (-INF, 1)], dtype=np.float32, order="F"),
        Bounds([0, 0, -INF], [1, INF, 1]),
        Box([0, 0, -INF], [1, INF, 1]),
    ],
)
@pytest.mark.parametrize("shape", [None, (3,), (3, 1)])
def test_forms_of_bounds(bounds, shape):
    box = resolve(bounds, None, shape)
    assert box._n == 3
    assert box.project([5, 5, 5]).tolist() == [1, 5, 1]
    assert box.project([-5, -5, -5]).tolist() == [0, 0, -5]


@pytest.mark.parametrize("bounds", [(0, 1), [(0, 1)], Bounds(0, 1), Box(0, 1), Bounds([0, 0], 1), [(0, 1)] * 6])
def test_bounds_broadcast(bounds):
    assert resolve(bounds, None, (3, 2)).project(np.full((3, 2), 7)).tolist() == [[1, 1]] * 3


def test_scalar_bounds_and_no_bounds_do_not_fix_the_size():
    assert resolve(Bounds(0, 1), None, None)._n is None
    assert resolve(None, None, (2,)) is None
    assert resolve(None, (), (2,)) is None


@pytest.mark.parametrize(
    ("bounds", "constraints", "kind"),
    [
        (None, LinearConstraint(-2 * np.eye(3), -2, 0), Box),
        (Bounds(0, 1), LinearConstraint(np.zeros((1, 3)), -1, 1), Box),
        (Bounds(0, 1), LinearConstraint(ONES, -INF, INF), Box),
        (Bounds(0, INF), LinearConstraint(ONES, 1, 1), Simplex),
        (Bounds(0, 1), LinearConstraint(sp.csr_array(3 * ONES), 3, 3), Simplex),
        (Bounds(0, INF), [LinearConstraint(ONES, ub=1), LinearConstraint(-0.1 * ONES, ub=-0.1)], Simplex),
        (None, [LinearConstraint(sp.eye(3), 0), LinearConstraint(np.ones((2, 3)), 2, 2)], Simplex),
        (Bounds(-1, 5), Simplex(3), Simplex),
        (None, LinearConstraint([[1, 2, 3], [-1, -2, -3]], ub=[1, -1]), Affine),
        (Bounds(0, 0.5), Simplex(3), Polyhedron),
        (Bounds(0, INF), LinearConstraint([1, 1, 2], 1, 1), Polyhedron),
        (Bounds(0, INF), LinearConstraint(ONES, 0, 1), Polyhedron),
    ],
)
def test_special_sets_are_recognised_and_pickle(bounds, constraints, kind):
    region = resolve(bounds, constraints, (3,))
    assert type(region) is kind
    x = region.project([3, 1, -2])
    assert bounds is None or ((bounds.lb <= x) & (x <= bounds.ub)).all()
    for part in constraints if isinstance(constraints, list) else [constraints]:
        assert part.contains(x) if isinstance(part, Simplex) else np.min(part.residual(x)) > -1e-14
    stored = pickle.dumps(region)
    assert b"dcx.sets._" not in stored and b"_core.geometry" not in stored and b"scipy" not in stored
    assert pickle.loads(stored).project([3, 1, -2]).tolist() == x.tolist()


def test_an_empty_set_stays_empty_when_pickled_or_joined():
    empty = Polyhedron([[1, 0], [-1, 0]], [0, -1])
    for region in (pickle.loads(pickle.dumps(empty)), resolve((0, 1), empty, None)):
        with pytest.raises(ValueError, match="empty"):
            region.project([0, 0])


def test_repeated_redundant_and_zero_rows_change_nothing():
    A, b = np.array([[1, 2, 0], [0, 1, -1], [-1, 0, 3.0]]), np.array([1, 1, 1.0])
    plain = Polyhedron(A, b)
    padded = Polyhedron(np.vstack([A, 4 * A, A, np.zeros(3), A.sum(axis=0)]), np.r_[b, 4 * b, b + 1, 0, 3])
    x = plain.project(9 * A.sum(axis=0))
    np.testing.assert_allclose(padded.project(9 * A.sum(axis=0)), x)
    np.testing.assert_allclose((padded.directions(x) @ plain.directions(x).T).max(axis=1), [1, 1, 1])


def test_limits_that_cross_by_rounding_are_an_equality():
    region = resolve([(0.1, 1), (0, 1)], LinearConstraint([3, 0], ub=0.3), (2,))
    assert 0.3 / 3 < 0.1 and region.project([1, 1]).tolist() == [0.1, 1]


def test_sparse_matrices_with_repeats_and_stored_zeros_are_read_and_left_alone():
    matrix = sp.csr_matrix(([1, 0, 1, 1], [2, 1, 0, 2], [0, 4]), shape=(1, 3))
    np.testing.assert_allclose(Affine(matrix, 5).project([0, 0, 0]), [1, 0, 2])
    assert matrix.data.tolist() == [1, 0, 1, 1]


def test_sets_do_not_share_their_arguments():
    high, A = np.ones(2), np.ones((1, 2))
    box, half_plane = Box(0, high), Polyhedron(A, 1)
    high[:], A[:] = 9, 0
    assert not box.contains([2, 2]) and not half_plane.contains([2, 2])


@pytest.mark.parametrize("region", [Box(0, 0.5), Simplex(2), Affine([[1e8, 1e8]], 1e8), Polyhedron([[1, 1]], 1)])
def test_contains(region):
    assert region.contains([0.5, 0.5], tol=0)
    assert region.contains([0.5, 0.5 + 1e-10])
    assert not region.contains([0.5, 0.5 + 1e-10], tol=1e-11)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Box([0, 2], [1, 1]), ValueError, "entry 1 has low = 2"),
        (lambda: Box(INF, INF), ValueError, "real number between"),
        (lambda: Box([0, np.nan], 1), ValueError, r"low\[1\]"),
        (lambda: Box([0, 0], [1, 1, 1]), ValueError, "do not broadcast"),
        (lambda: Box([], []), ValueError, "empty"),
        (lambda: Simplex(0), ValueError, "n must be at least 1"),
        (lambda: Simplex(2.5), TypeError, "n must be an integer"),
        (lambda: Affine([[1, 2], [3]], [0, 0]), ValueError, "A must be a rectangular"),
        (lambda: Affine([[1, np.nan]], 0), ValueError, r"A\[0, 1\]"),
        (lambda: Affine(sp.csr_array([[1, INF]]), 0), ValueError, "A.data"),
        (lambda: Affine(sp.csr_array([[1j, 1]]), 0), TypeError, "real numbers"),
        (lambda: Affine([[1, 2]], [0, 0]), ValueError, "A has 1 row"),
        (lambda: Polyhedron([], []), ValueError, "no columns"),
        (lambda: Polyhedron(None, None), ValueError, "needs A_ub or A_eq"),
        (lambda: Polyhedron([[1, 2]], 0, [[1, 2]]), ValueError, "A_eq and b_eq"),
        (lambda: Polyhedron([[1, 2]], 0, [[1, 2, 3]], 0), ValueError, "A_eq has 3"),
        (lambda: Polyhedron(sp.eye(1_000_002) - sp.eye(1_000_002, k=1), 0), ValueError, "at most"),
        (lambda: Simplex(3).project([1, 2]), ValueError, "2 entries"),
        (lambda: Simplex(2).project([1, INF]), ValueError, r"x\[1\]"),
        (lambda: Simplex(2).directions([1, 1]), ValueError, "not in the set"),
        (lambda: Simplex(2).directions([1, 0], eps=-1), ValueError, "eps"),
        (lambda: resolve([(0, 1), (2, 1)], None, None), ValueError, "bounds must leave"),
        (lambda: resolve([(0, np.nan)], None, None), ValueError, "nan"),
        (lambda: resolve([(0, 1), (0, 1, 2)], None, None), ValueError, r"bounds\[1\]"),
        (lambda: resolve([(0, 1)] * 2, None, (3,)), ValueError, "x has shape"),
        (lambda: resolve([], None, (3,)), ValueError, "bounds is empty"),
        (lambda: resolve(np.zeros((2, 3)), None, (3,)), ValueError, "pairs"),
        (lambda: resolve(Simplex(2), None, None), TypeError, "bounds must be"),
        (lambda: resolve(None, Bounds(0, 1), None), TypeError, "pass it as bounds"),
        (lambda: resolve(None, Simplex(2), (3,)), ValueError, "2 variables, but x has 3"),
        (lambda: resolve([(0, 1)] * 2, [Simplex(3)], None), ValueError, "but bounds has 2"),
    ],
)
def test_bad_input_names_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()
