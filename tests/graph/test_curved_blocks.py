"""Random sums of the curved blocks, under each kind of constraint. DCX_CASES sets the number of cases."""

import os
import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import logsumexp

import dcx
from dcx import functions as fn

CASES = int(os.environ.get("DCX_CASES", "4"))
# Each block of three arguments, and its plain twin. Those with a domain get positive arguments at the origin.
BLOCKS = {
    "Exp": (fn.Exp(), lambda y: np.exp(y).sum()),
    "LogSumExp": (fn.LogSumExp(), logsumexp),
    "Power 1.5": (fn.Power(1.5), lambda y: (np.abs(y) ** 1.5).sum()),
    "Power 3": (fn.Power(3), lambda y: (np.abs(y) ** 3).sum()),
    "L2Norm": (fn.L2Norm(), np.linalg.norm),
    "GroupNorm": (fn.GroupNorm([0, 1, 0]), lambda y: np.hypot(y[0], y[2]) + abs(y[1])),
    "Hinge": (fn.Hinge(), lambda y: y.clip(0).sum()),
    "Max": (fn.Max(fn.SquaredNorm(), fn.LogSumExp()), lambda y: max(y @ y, logsumexp(y))),
    "-Log": (-fn.Log(), lambda y: -np.log(y).sum()),
    "-Power 0.5": (-fn.Power(0.5), lambda y: -np.sqrt(np.where(y > -1e-12, y.clip(0), np.nan)).sum()),
}
REGIONS = ["box", "rows", "outside a ball", "inside a ball, as a callable"]


def draw_term(name, n, rng):
    A, b = rng.normal(size=(3, n)), rng.uniform(0.5, 2, 3) if name.startswith("-") else rng.integers(-1, 2, 3)
    block, twin = BLOCKS[name]
    return block.compose(A, b), lambda x: twin(A @ x + b)


def draw_region(kind, n, rng):
    """The constraints beside the box, and their largest violation."""
    centre, A = 0.1 * rng.normal(size=n), rng.normal(size=(2, n))
    if kind == "rows":
        return LinearConstraint(A, ub=0.3), lambda x: (A @ x).max() - 0.3
    if kind == "outside a ball":
        return fn.L2Norm().compose(np.eye(n), -centre) >= 0.2, lambda x: 0.2 - np.linalg.norm(x - centre)
    if kind == "box":
        return None, lambda x: 0
    ball = NonlinearConstraint(lambda x: (x - centre) @ (x - centre), -np.inf, 1, jac=lambda x: 2 * (x - centre))
    return ball, lambda x: (x - centre) @ (x - centre) - 1


def check_case(name, region, seed):
    rng = np.random.default_rng([zlib.crc32(f"{name} {region}".encode()), seed])
    n = int(rng.integers(2, 5))
    (g, plain_g), (h, plain_h) = draw_term(name, n, rng), draw_term(rng.choice(list(BLOCKS)[:8]), n, rng)
    c, weight, (constraints, violation) = rng.normal(size=n), rng.choice([0.1, 1]), draw_region(region, n, rng)
    result = dcx.minimize(g + fn.Linear(c) - weight * h, rng.normal(size=n), bounds=(-2, 2), constraints=constraints)

    def value(x):
        return plain_g(x) + c @ x - weight * plain_h(x)

    if not result.success:
        return False
    x, size = result.x, 1 + abs(plain_g(result.x)) + abs(plain_h(result.x))
    assert np.abs(x).max() <= 2 and violation(x) < 1e-7, seed
    assert result.fun == pytest.approx(value(x), abs=1e-6 * size), seed
    if result.stationarity == "d-stationary":
        nearby = (x + 1e-5 * rng.normal(size=(300, n))).clip(-2, 2)
        with np.errstate(invalid="ignore"):
            assert not any(value(z) < result.fun - 1e-7 * size for z in nearby if violation(z) <= 0), seed
    return result.stationarity == "d-stationary"


@pytest.mark.parametrize("name", BLOCKS)
def test_no_feasible_point_nearby_is_lower(name):
    certified = [check_case(name, region, seed) for region in REGIONS for seed in range(CASES)]
    assert np.mean(certified) >= 0.85
