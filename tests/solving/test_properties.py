"""Seeded properties over method x objective x set. DCX_CASES sets the number of cases of each combination."""

import os
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

import dcx
from dcx.functions import L1Norm, LeastSquares
from dcx.methods import GFD, RFD, BDCAPlus
from twins.cases import make_case

CASES = int(os.environ.get("DCX_CASES", "3"))
METHODS = {
    **{name: name for name in ("auto", "dca", "bdca", "bdca+", "gfd", "rfd", "pra", "bundle")},
    "published": BDCAPlus.published(),
    "majorised": RFD(majoriser="quadratic"),
    "plain": GFD(extrapolate=False, eps=0.1, max_step=2.0),
}
OBJECTIVES = ["blocks", "callables", "values", "clustering", "scaling", "localization"]
REGIONS = ["space", "box", "simplex", "affine", "polytope", "degenerate"]


def applies(method, objective):
    if objective == "values":
        return method in ("auto", "gfd", "rfd", "plain")
    if method == "bundle":
        return objective in ("blocks", "callables")
    return method != "pra" or objective == "blocks"


def check_case(method, objective, region_kind, seed):
    rng = np.random.default_rng([zlib.crc32(f"{method} {objective} {region_kind}".encode()), seed])
    case, region = make_case(objective, region_kind, rng)
    # Starts on the integer grid sit on kinks and at vertices.
    x0 = rng.normal(size=case.shape) if seed % 2 else rng.integers(-1, 2, case.shape)
    arguments = {"method": METHODS[method], "rng": seed, **region.arguments}
    result = dcx.minimize(case.problem, x0, history=True, n_threads=1, **arguments)

    # Random rows can make a problem so badly conditioned that damped or unboosted steps outlast the iteration limit.
    damped = method in ("dca", "published", "plain") or objective in ("clustering", "scaling")
    crawls = damped and region_kind in ("affine", "polytope") and result.status == dcx.Status.ITERATION_LIMIT
    assert result.success or crawls
    size = 1 + np.abs(result.history.fun).max() + np.abs(result.x).max() ** 2
    shown = result.history.x[:: 1 + result.nit // 20]
    assert max(map(region.violation, [*shown, result.x])) <= 1e-10
    assert np.diff([*map(case.value, shown), result.fun]).max() <= 1e-11 * size
    assert np.diff(result.history.fun).max(initial=0) <= 1e-11 * size
    assert result.fun == pytest.approx(case.value(result.x), abs=1e-12 * size)
    if method not in ("dca", "bdca", "published", "bundle") and not crawls:
        assert result.stationarity == "d-stationary"
    if result.stationarity == "d-stationary":
        assert min(region.least_slope(result.x, gradient) for gradient in case.gradients(result.x)) > -1e-4 * size**0.5
        assert dcx.certify(case.problem, result.x, **region.arguments)
    if seed % 3 == 0 and objective not in ("callables", "values"):
        assert_array_equal(dcx.minimize(case.problem, x0, n_threads=2, **arguments).x, result.x)
    return result


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(("method", "objective"), [(m, o) for m in METHODS for o in OBJECTIVES if applies(m, o)])
def test_solves_descend_stay_feasible_and_claim_truly(method, objective, region):
    for seed in range(CASES):
        check_case(method, objective, region, seed)


@pytest.mark.parametrize(
    "case",
    [
        ("bdca+", "clustering", "polytope", 115),  # a minimiser a hair short of a face
        ("plain", "scaling", "polytope", 115),  # a minimum of zero, on two faces
        ("plain", "scaling", "polytope", 1112),  # the same, where certify pivoted otherwise than the method
        ("plain", "scaling", "degenerate", 1218),
        ("published", "scaling", "space", 1308),  # nearly in line, where the stress falls further than a DC step shows
        ("majorised", "blocks", "polytope", 394),  # a step of the majoriser that raised the value
        ("auto", "clustering", "affine", 126),  # too badly conditioned to end without the boost
    ],
)
def test_delicate_cases(case):
    assert check_case(*case).success


@pytest.mark.parametrize("method", ["auto", "bdca", "bdca+", "gfd", "rfd"])
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize(("shift", "length", "height"), [(1e4, 1, 1), (0, 2.0**-30, 1), (0, 2.0**30, 2.0**-40)])
def test_shifting_and_rescaling_carry_through(method, bounded, shift, length, height):
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        # The kinks are weak and lie beyond the minimiser, so that there is one answer.
        problem = LeastSquares(np.eye(4) + 0.1 * rng.normal(size=(4, 4)), rng.uniform(3, 4, 4)) - 0.1 * L1Norm()
        moved = height * problem.compose(np.eye(4) / length, np.full(4, -shift / length))
        x0 = rng.uniform(1, 2, 4)
        boxes = [Bounds(1, 3.5), Bounds(length + shift, 3.5 * length + shift)] if bounded else [None, None]
        plain = dcx.minimize(problem, x0, method=method, bounds=boxes[0], rng=0)
        other = dcx.minimize(moved, x0 * length + shift, method=method, bounds=boxes[1], rng=0)
        assert_allclose((other.x - shift) / length, plain.x, atol=1e-4)
        assert other.stationarity == plain.stationarity
