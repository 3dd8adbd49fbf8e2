"""The library's own DC step, on convex problems with known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

import dcx
from dcx.functions import L1Norm, Smooth

N = 40


@pytest.mark.parametrize("kind", ["space", "box", "l1", "affine", "polyhedron"])
def test_a_badly_conditioned_model_takes_few_steps(kind):
    # The gradient at the chosen answer is built from multipliers, which makes it the minimiser.
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(N, N)))[0]
    Q = rotation * np.logspace(0, -4, N) @ rotation.T
    answer, gradient, arguments = rng.uniform(0.5, 1, N), np.zeros(N), {}
    rows = rng.normal(size=(8, N))
    if kind in ("box", "l1"):
        answer[:10] = 0
        gradient[:10] = 0.005
    if kind == "box":
        arguments["bounds"] = Bounds(0, 2)
    elif kind == "l1":
        gradient[10:] = -0.01
    elif kind != "space":
        gradient = -0.01 * rows.sum(axis=0)
        arguments["constraints"] = LinearConstraint(rows, rows @ answer if kind == "affine" else -np.inf, rows @ answer)
    problem = Smooth(
        lambda x: (x - answer) @ (0.5 * Q @ (x - answer) + gradient), lambda x: Q @ (x - answer) + gradient
    )
    if kind == "l1":
        problem = problem + 0.01 * L1Norm()
    result = dcx.minimize(problem, np.zeros(N), method="dca", **arguments)
    assert_allclose(result.x, answer, atol=1e-4)
    assert result.nfev < 2500  # gradient steps alone take several times as many
