"""Fit a line to points of which a fifth are wrong, by three losses. The last leaves out the largest residuals."""

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import L1Norm, LargestK, SquaredNorm

rng = np.random.default_rng(0)
t = np.sort(rng.uniform(0, 10, 100))
y = 1 + 0.5 * t + rng.normal(0, 0.5, 100)
y[rng.choice(np.arange(55, 100), 20, replace=False)] -= rng.uniform(4, 7, 20)
A = np.c_[np.ones(100), t]

losses = {
    "least squares": SquaredNorm(),
    "least absolute deviations": L1Norm(),
    "trimmed absolute deviations": L1Norm() - LargestK(20),
}
figure, axes = plt.subplots(figsize=(6, 4))
axes.plot(t, y, ".", color="0.5")
for name, loss in losses.items():
    result = dcx.minimize(loss.compose(A, -y))
    print(f"{name:28} y = {result.x[0]:.2f} + {result.x[1]:.2f} t, {result.stationarity}")
    axes.plot(t, A @ result.x, label=name)
axes.legend()
figure.savefig("robust_regression.png", dpi=80, bbox_inches="tight")
