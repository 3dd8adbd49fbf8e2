"""Claims about kinks and nonlinear constraints pass an independent test. DCX_CASES sets the number of cases."""

import os

import numpy as np
import pytest

import dcx
from dcx import Status
from twins.piecewise import draw, least_slope

CASES = int(os.environ.get("DCX_CASES", "12"))
KINDS = ["free", "convex", "nonconvex", "equality"]


def make_case(kind, seed):
    """An objective with kinks in g and h, and constraints with kinks, all active at one point."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    tie = rng.integers(-2, 3, rng.integers(2, 4)).astype(float)
    objective = draw(rng, tie, [rng.choice([1, 3, 6]), 2, -1], 1.0)
    weights = {"convex": [1], "nonconvex": [rng.choice([1, -1]), -1], "equality": [1]}.get(kind)
    if weights is None:
        return rng, tie, objective, [], []
    function = draw(rng, tie, weights, rng.choice([0, 1] if kind == "convex" else [-1, 0, 1]))
    level = function(tie)
    limits = [(function, level)] + [(-function, -level)] * (kind == "equality")
    return (
        rng,
        tie,
        objective,
        limits,
        [dcx.Constraint(function.blocks, level if kind == "equality" else -np.inf, level)],
    )


def active(limits, x):
    return [function for function, level in limits if function(x) >= level - 1e-7]


@pytest.mark.parametrize("kind", KINDS)
def test_certificates_at_ties(kind):
    verdicts = []
    for seed in range(CASES):
        _, x, objective, limits, constraints = make_case(kind, seed)
        certificate = dcx.certify(objective.blocks, x, constraints=constraints)
        assert certificate.exact
        if certificate.stationary:
            assert least_slope(objective, active(limits, x), x) > -1e-6, seed
        elif (direction := certificate.direction) is not None:
            assert np.linalg.norm(direction) == pytest.approx(1)
            assert objective.slope(x, direction) == pytest.approx(certificate.slope, abs=1e-6), seed
            assert certificate.slope < 0 and all(function.slope(x, direction) < 1e-5 for function, _ in limits), seed
        verdicts.append("stationary" if certificate else "undecided" if certificate.direction is None else "descends")
    assert {"stationary", "descends"} <= set(verdicts)
    assert verdicts.count("undecided") <= (0 if kind == "free" else CASES // 5)


@pytest.mark.parametrize("kind", KINDS)
def test_ends_are_feasible_and_stationary(kind):
    certified = 0
    for seed in range(CASES):
        rng, tie, objective, limits, constraints = make_case(kind, seed)
        start = tie if seed % 2 else 3 * rng.standard_normal(tie.size)
        result = dcx.minimize(objective.blocks, start, constraints=constraints)
        assert result.fun == pytest.approx(objective(result.x), abs=1e-10), seed
        violation = max([0, *(function(result.x) - level for function, level in limits)])
        assert result.maxcv == pytest.approx(violation, abs=1e-10), seed
        assert violation < 1e-7 or not result.success, seed
        assert result.fun <= objective(tie) + 1e-7 or start is not tie, seed
        if result.stationarity == "d-stationary":
            # Kinks that meet near x have gaps of different sizes, so one tolerance may count only some of them.
            slopes = (least_slope(objective, active(limits, result.x), result.x, eps) for eps in (1e-7, 1e-6))
            assert any(slope > -1e-5 for slope in slopes), seed
            assert dcx.certify(objective.blocks, result.x, constraints=constraints).direction is None, seed
            certified += 1
    assert certified >= (CASES if kind == "free" else 0.8 * CASES)


@pytest.mark.parametrize("gap", [1, 1e-3, 1e-6])
def test_impossible_constraints_never_succeed(gap):
    for seed in range(CASES // 3):
        rng, tie, objective, [(function, level)], constraints = make_case("nonconvex", seed)
        constraints.append(function.blocks >= level + gap)
        result = dcx.minimize(objective.blocks, tie + rng.standard_normal(tie.size), constraints=constraints)
        assert result.status == Status.CONSTRAINTS_NOT_MET and result.stationarity == "unknown", seed
        assert result.maxcv >= 0.499 * gap and np.isnan(result.multipliers).all(), seed
