"""Locate a source from noisy ranges to sensors that stand almost in a line, where its mirror image is a trap."""

import numpy as np

import dcx
from dcx.problems import SourceLocalization

sensors = np.array([[0, 0], [10, 3], [20, -2], [30, 2], [40, 0]])
source = np.array([15, 25])
ranges = np.linalg.norm(sensors - source, axis=1) + np.random.default_rng(0).normal(0, 0.3, len(sensors))
problem = SourceLocalization(sensors, ranges)

for name, result in {
    "default start": dcx.minimize(problem),
    "DCA from the wrong side": dcx.minimize(problem, [15, -20], method="dca"),
    "BDCA+ from the wrong side": dcx.minimize(problem, [15, -20], method="bdca+"),
}.items():
    print(f"{name:26} {result.x.round(2)}, squared errors {result.fun:.3f}")
