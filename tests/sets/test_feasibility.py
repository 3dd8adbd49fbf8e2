"""Badly scaled and barely empty sets, judged in rational arithmetic. DCX_CASES sets the number of cases of a kind."""

import os
import zlib
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import dcx
from dcx._core.geometry.sets.set_inspector import SetInspector
from dcx._core.runtime.context import Context
from dcx._solve.constraints import resolve
from dcx.functions import Linear, SquaredNorm
from dcx.sets._emptiness import proves_empty
from twins.exact_sets import HARD_KINDS, hard_set, holds_to_rounding, is_empty

CASES = 10 * int(os.environ.get("DCX_CASES", "3"))


def outcome_of(kind, seed):
    """What a projection onto a hard set gave, once that has been found true."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    A, b, low, high = hard_set(kind, rng)
    target = rng.normal(size=low.size) * 10.0 ** rng.choice([0, 0, 3, 12, 30])
    region = resolve(Bounds(low, high), LinearConstraint(A, ub=b), low.shape)
    try:
        x = region.project(target)
    except ValueError:
        assert is_empty(A, b, low, high)
        return "empty"
    except ArithmeticError:
        return "undecided"
    assert (low <= x).all() and (x <= high).all() and holds_to_rounding(A, b, x)
    # However far out x lies, its rounding may not hide a conflict that is large beside the limits.
    assert not is_empty(A, b + 1e-10 * (1 + np.abs(b)), low, high)
    return "point"


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_a_projection_is_inside_and_emptiness_is_true(kind):
    outcomes = Counter(outcome_of(kind, seed) for seed in range(CASES))
    assert outcomes["undecided"] <= HARD_KINDS[kind] * CASES


@pytest.mark.parametrize("x0", [None, [0, 0, 0], [1e19, -1e19, 1e19]])
@pytest.mark.parametrize(("limit", "bound"), [(1, 1e12), (1, 1e20), (1, 1e30), (1.9999, 1e6), (2 - 1e-11, np.inf)])
def test_huge_bounds_do_not_hide_a_conflict(limit, bound, x0):
    rows = LinearConstraint([[1, 1, 0], [0, 1, 1], [1, 2, 1]], [1, 1, -np.inf], [np.inf, np.inf, limit])
    result = dcx.minimize(SquaredNorm(), x0, bounds=(-bound, bound), constraints=rows)
    assert result.status == dcx.Status.INFEASIBLE


def test_a_tiny_coefficient_does_not_make_a_set_empty():
    result = dcx.minimize(Linear([1, 1]), [0, 0], bounds=(0, None), constraints=LinearConstraint([1, -1e-13], ub=-1))
    assert result.status == dcx.Status.NUMERICAL_ERROR or result.x == pytest.approx([0, 1e13])


def test_a_tiny_coefficient_still_blocks_a_ray():
    region = resolve((0, None), LinearConstraint([1, 1e-13], ub=1), (2,))
    probe = SetInspector(region._compile(Context(), 2))
    probe.locate(np.zeros(2))
    assert probe.max_step(np.zeros(2), np.array([0.0, 1.0])) == pytest.approx(1e13)


def test_rows_whose_ratios_only_round_alike_are_not_called_empty():
    A, b = np.array([[1, 1 / 3], [-3, -1]]), np.array([0.0, -1])
    assert not is_empty(A, b, np.full(2, -np.inf), np.full(2, np.inf))
    assert dcx.minimize(SquaredNorm(), [0, 0], constraints=LinearConstraint(A, ub=b)).status != dcx.Status.INFEASIBLE


def test_a_dense_conflict_among_free_variables_is_proved():
    A = np.random.default_rng(0).normal(size=(200, 60))
    with pytest.raises(ValueError, match="empty"):
        dcx.sets.Polyhedron(A, -1).project(np.zeros(60))


@pytest.mark.parametrize(("tilt", "proved"), [(0, True), (2.0**-50, False)])
def test_weights_that_nearly_cancel_prove_only_what_is_true(tilt, proved):
    matrix = sp.csr_array([[1, 1, 0], [0, 1, 1], [-1, -2 - tilt, -1]])
    lower, upper = np.full(6, -np.inf), np.array([np.inf] * 3 + [0, 0, -1])
    assert proves_empty(matrix, lower, upper, np.array([1, 1 + 1e-15, 1 - 1e-15]), lambda: None) == proved


@pytest.mark.parametrize("bounds", [(-1e6, 1e6), (0, 1e12), (-1e30, 1e30), (-1e20, 5)])
def test_starts_stay_near_the_rows_under_huge_bounds(bounds):
    region = resolve(bounds, LinearConstraint([[1, 1, 0], [0, 1, -1]], 1, [np.inf, 3]), (3,))
    probe = SetInspector(region._compile(Context(), 3))
    starts = np.array([probe.start(i > 0) for i in range(50)])
    assert np.abs(starts).max() < 100 and (np.ptp(starts, axis=0) > 0.5).all()
