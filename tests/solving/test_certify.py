import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import dcx
from dcx.functions import L1Norm, Linear, MaxAffine, SquaredNorm
from twins.examples import example

BLOCKS = SquaredNorm() + Linear([1, 1]) - L1Norm()
both = pytest.mark.parametrize(("problem", "exact"), [(BLOCKS, True), (example(), False)])


@both
@pytest.mark.parametrize("x", [(0, 0), (-1, 0), (0, -1), (1e-9, -1), (1e-7, -1), (-1.001, -1)])
def test_rejects_with_a_direction_that_descends(problem, exact, x):
    certificate = dcx.certify(problem, x)
    assert not certificate
    assert certificate.slope < 0
    assert certificate.exact == exact
    assert problem(x + 1e-4 * certificate.direction) < problem(x)


@both
def test_accepts_the_minimum(problem, exact):
    certificate = dcx.certify(problem, [-1, -1])
    assert (certificate.stationary, certificate.direction, certificate.exact) == (True, None, exact)
    assert abs(certificate.slope) < 1e-5


@pytest.mark.parametrize("length", [1e-9, 1, 1e9])
@pytest.mark.parametrize("height", [1e-9, 1e9])
def test_verdicts_do_not_depend_on_units(length, height):
    problem = height * BLOCKS.compose(np.eye(2) / length)
    assert dcx.certify(problem, [-length, -length])
    assert not dcx.certify(problem, [0, -length])
    assert not dcx.certify(problem, [0, 0])
    assert not dcx.certify(problem, [-1.01 * length, -length])


def test_tol_sets_the_resolution():
    assert dcx.certify(BLOCKS, [-1.0001, -1], tol=1e-3)
    assert not dcx.certify(BLOCKS, [-1.0001, -1])


def test_only_feasible_directions_count():
    assert dcx.certify(BLOCKS, [0, 0], bounds=[(0, 1)] * 2)
    assert dcx.certify(BLOCKS, [1e-12, 1], bounds=[(0, 1), (1, 1)])
    certificate = dcx.certify(BLOCKS, [0, 0], constraints=LinearConstraint([1, 1], 0, 0))
    assert certificate.slope == pytest.approx(-np.sqrt(2))
    assert certificate.direction.sum() == pytest.approx(0, abs=1e-15)


def test_an_infeasible_point_is_an_error():
    with pytest.raises(ValueError, match="not feasible"):
        dcx.certify(BLOCKS, [-1, -1], bounds=[(0, 1)] * 2)


def test_an_l1_term_in_g_is_certified_off_boxes():
    assert dcx.certify(L1Norm() + SquaredNorm(), [0, 0, 0], constraints=LinearConstraint([1, 2, 3], 0, 0))


def test_a_cone_too_large_to_list():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(90, 30))
    rows[:, 0] = -np.abs(rows[:, 0]) - 1
    cone = LinearConstraint(rows, ub=0)
    outward = rows.sum(axis=0)
    assert dcx.certify(Linear(-outward), np.zeros(30), constraints=cone)
    inward = dcx.certify(Linear(outward), np.zeros(30), constraints=cone)
    assert (rows @ inward.direction).max() < 1e-10
    assert outward @ inward.direction < 0
    kinked = dcx.certify(-MaxAffine([outward, 2 * outward], [0, 0]), np.zeros(30), constraints=cone)
    assert (kinked.stationary, kinked.direction) == (False, None)
