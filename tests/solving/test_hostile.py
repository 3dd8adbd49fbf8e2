"""No false claim on badly scaled or badly posed problems. DCX_CASES sets the number of cases of each combination."""

import os
import zlib

import numpy as np
import pytest

import dcx
from dcx import Status
from dcx.functions import L1Norm, Quadratic
from dcx.methods import BDCAPlus
from dcx.sets import Polyhedron
from twins.hostile import KINDS, has_solution, make_hostile

CASES = int(os.environ.get("DCX_CASES", "3"))
METHODS = {
    "blocks": ["auto", "dca", "bdca", "gfd", "rfd", "pra", "published"],
    "graph": ["auto"],
    "callables": ["auto", "bdca", "published"],
    "values": ["auto"],
}


def check_case(kind, form, method, seed):
    case = make_hostile(kind, np.random.default_rng([zlib.crc32(f"{kind} {form} {method}".encode()), seed]))
    problem, arguments = case.problem(form), case.arguments()
    settings = BDCAPlus.published() if method == "published" else method
    is_compiled = form in ("blocks", "graph") and case.roots is None
    maxiter = 200 if is_compiled else 8 if method == "published" else 60  # a step of callables can be costly
    with np.errstate(all="ignore"):
        result = dcx.minimize(problem, case.x0, method=settings, rng=seed, maxiter=maxiter, **arguments)
        if result.status == Status.INFEASIBLE:
            assert case.is_empty()
        if result.status == Status.UNBOUNDED:
            assert case.is_unbounded()
        if result.success:
            value, magnitude = float(case.value(result.x)), case.magnitude(result.x)
            assert case.violation(result.x) < 1e-12
            assert abs(result.fun - value) <= min(1e-13 * magnitude, 1e-3 * abs(value) + 1e-6)
        if result.stationarity == "d-stationary":
            assert np.abs(result.x).max() < 1e15 or case.high < np.inf or not case.is_unbounded()
            assert case.deepest_fall(result.x) <= 1e-9 * magnitude
        if seed % 4 == 0 and np.isfinite(result.fun):
            is_certified = result.success and dcx.certify(problem, result.x, **arguments)
            assert not is_certified or case.deepest_fall(result.x) <= 1e-9 * magnitude
    return result


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("form", "method"), [(form, method) for form in METHODS for method in METHODS[form]])
def test_claims_are_true(kind, form, method):
    for seed in range(CASES):
        check_case(kind, form, method, seed)


def test_a_point_that_was_put_back_on_its_row_is_judged_by_its_true_value():
    assert check_case("dependent rows", "values", "auto", 900).fun < 0


def test_a_far_end_in_a_valley_narrower_than_floats_is_no_success():
    assert not check_case("dependent rows", "blocks", "auto", 396).success
    assert not check_case("flat", "graph", "auto", 764).success


def test_a_fall_that_rounding_hides_at_first_is_followed_further():
    problem = Quadratic([[10, 9], [9, 9]], [1, 1]) - L1Norm().compose([[0, 0], [-1, -1]], [-2, 0])
    certificate = dcx.certify(
        problem, [1.11e-16, -1.17e-16], bounds=(-1e30, 1e30), constraints=Polyhedron([[-1, 3]], 3)
    )
    assert not certificate.stationary and certificate.direction.sum() < 0


def test_a_fixed_variable_may_have_an_infinite_slope():
    assert check_case("infinite slopes", "graph", "auto", 612).fun == -1


@pytest.mark.parametrize("kind", KINDS)
def test_most_cases_get_an_answer(kind):
    answers = (Status.CONVERGED, Status.UNBOUNDED, Status.INFEASIBLE)
    assert sum(check_case(kind, "blocks", "auto", seed).status in answers for seed in range(20)) >= 12


def test_the_exact_judge():
    rows = [[-1, -1, 0, -1], [0, -1, -1, -1]]
    assert has_solution([*rows, [1, 2, 1, 2]])
    assert not has_solution([*rows, [1, 2, 1, np.nextafter(2, 0)]])


@pytest.mark.parametrize(
    ("kind", "seed"), [("flat", 12), ("flat", 57), ("huge bounds", 66), ("huge bounds", 89), ("dependent rows", 35)]
)
def test_far_falls_of_a_graph(kind, seed):
    check_case(kind, "graph", "auto", seed)
