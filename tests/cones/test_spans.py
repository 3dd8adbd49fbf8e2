from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from dcx.cones import generators, positive_basis, spans
from twins.cones import metric, random_cone


@pytest.mark.parametrize("kind", ["coordinate", "minimal", "regular"])
@pytest.mark.parametrize("n", [1, 2, 5, 40])
def test_a_positive_basis_spans_and_needs_every_row(n, kind):
    rows = positive_basis(n, kind)
    assert rows.shape == (2 * n if kind == "coordinate" else n + 1, n)
    assert spans(rows) is True
    for i in {0, len(rows) // 2, len(rows) - 1}:
        assert spans(np.delete(rows, i, axis=0)) is False


def test_the_order_and_angles_of_positive_bases():
    assert positive_basis(2).tolist() == [[1, 0], [-1, 0], [0, 1], [0, -1]]
    assert positive_basis(2, "minimal").tolist() == [[1, 0], [0, 1], [-1, -1]]
    regular = positive_basis(7, "regular")
    np.testing.assert_allclose(regular @ regular.T, np.where(np.eye(8), 1, -1 / 7))
    np.testing.assert_allclose(regular[-1], -(7**-0.5))
    assert regular[:7].argmax(axis=1).tolist() == list(range(7))


def test_the_whole_space_against_a_linear_program():
    rng = np.random.default_rng(0)
    answers = []
    for _ in range(60):
        n = rng.integers(1, 9)
        vectors = rng.integers(-2, 3, (rng.integers(n, 3 * n), n))
        balanced = linprog(np.zeros(len(vectors)), A_eq=vectors.T, b_eq=np.zeros(n), bounds=(1, None)).success
        answers.append(balanced and np.linalg.matrix_rank(vectors) == n)
        assert spans(vectors) == answers[-1]
    assert 10 < sum(answers) < 50


def test_the_whole_space_is_decided_exactly():
    for tilt in (1e-300, Fraction(1, 10**500)):
        assert spans([[1, 0], [-1, tilt], [0, -1]])
        assert not spans([[1, 0], [-1, -tilt], [0, -1]])


@pytest.mark.parametrize("seed", range(4))
def test_a_cone_needs_all_its_generators_and_nothing_outside(seed):
    rng = np.random.default_rng(seed)
    cone = [
        (metric(4), None),
        (random_cone(5, 9, rng), None),
        (random_cone(6, 3, rng), np.ones((1, 6))),
        ([[1, 1]], []),
    ]
    cone = cone[seed]
    members = generators(*cone).spanning_set
    extra = np.vstack([rng.random((3, len(members))) @ members, 0 * members[0]])
    assert spans(np.vstack([extra, members * 10.0 ** rng.integers(-200, 200, (len(members), 1))]), *cone)
    assert not spans(np.vstack([members, -members[0]]), *cone)
    for i in range(len(members)):
        assert not spans(np.delete(members, i, axis=0), *cone)


def test_other_spanning_sets_of_a_cone_with_lines():
    # Example 2.3 of Beck and Hallak, with two nonnegative variables among five.
    e = np.eye(5)
    vectors = [e[0] - e[2], e[1] - e[2], e[2] - e[3], e[3] - e[2], e[3] - e[4], e[4] - e[3]]
    assert spans(vectors, -e[:2], np.ones((1, 5)))
    assert not spans(vectors[:-1], -e[:2], np.ones((1, 5)))
    assert spans([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], A_eq=[[1, 1, 1]])


def test_no_vectors_span_only_the_origin():
    assert spans([], A_eq=np.eye(2))
    assert spans([[0, 0]], [[1, 0], [0, 1], [-1, -1]])
    assert not spans([], [[1, 0]])
    assert not spans([])


def test_bad_input():
    with pytest.raises(ValueError, match=r"vectors\[0, 1\] is nan"):
        spans([[1, np.nan]])
    with pytest.raises(ValueError, match="vectors has 2 columns"):
        spans([[1, 0]], [[1, 0, 0]])
    with pytest.raises(ValueError, match=r"kind.*'simplex'"):
        positive_basis(2, "simplex")
    with pytest.raises(ValueError, match="n must be at least 1"):
        positive_basis(0)
