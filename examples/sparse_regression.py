"""Recover 20 coefficients out of 1,000 from 200 measurements, with the lasso and three nonconvex penalties."""

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import Huber, L1Norm, L2Norm, LargestK, LeastSquares

rng = np.random.default_rng(0)
A = rng.normal(size=(200, 1000)) / np.sqrt(200)
truth = np.zeros(1000)
truth[:20] = rng.choice([-1, 1], 20) * rng.uniform(0.5, 2, 20)
fit = LeastSquares(A, A @ truth + 0.02 * rng.normal(size=200))

alpha, gamma = 0.08, 3
penalties = {
    "lasso": alpha * L1Norm(),
    "l1 - l2": alpha * (L1Norm() - L2Norm()),
    "l1 - largest 20": alpha * (L1Norm() - LargestK(20)),
    "MCP": alpha * L1Norm() - Huber(alpha * gamma) / gamma,
}
figure, panels = plt.subplots(2, 2, figsize=(6, 5), sharex=True, sharey=True, layout="constrained")
for panel, (name, penalty) in zip(panels.flat, penalties.items(), strict=True):
    result = dcx.minimize(fit + penalty)
    error = np.linalg.norm(result.x - truth)
    print(f"{name:16} {np.count_nonzero(result.x):3} nonzeros, error {error:.3f}, {result.stationarity}")
    panel.plot([-2, 2], [-2, 2], color="0.8")
    panel.plot(truth, result.x, ".")
    panel.set_title(f"{name}: error {error:.2f}")
figure.supxlabel("true coefficient")
figure.supylabel("estimate")
figure.savefig("sparse_regression.png", dpi=80, bbox_inches="tight")
