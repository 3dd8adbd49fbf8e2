"""Locate a source from noisy ranges to sensors that stand almost in a line, where its mirror image is a trap."""

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.problems import SourceLocalization

sensors = np.array([[0, 0], [10, 3], [20, -2], [30, 2], [40, 0]])
source = np.array([15, 25])
ranges = np.linalg.norm(sensors - source, axis=1) + np.random.default_rng(0).normal(0, 0.3, len(sensors))
problem = SourceLocalization(sensors, ranges)

print(f"{'default start':26} {dcx.minimize(problem).x.round(2)}")
figure, axes = plt.subplots(figsize=(6, 5))
axes.plot(*sensors.T, "k^", label="sensors")
for name, method, levels in (("BDCA+ from the wrong side", "bdca+", 20), ("DCA from the wrong side", "dca", 0)):
    result = dcx.minimize(problem, [25, -15], method=method, history=True)
    print(f"{name:26} {result.x.round(2)}, squared errors {result.fun:.3f}")
    dcx.plot.iterates(problem, result, limits=((-15, 55), (-35, 35)), levels=levels, ax=axes, label=name)
axes.legend(loc="upper right", fontsize="small")
figure.savefig("locate_source.png", dpi=80, bbox_inches="tight")
