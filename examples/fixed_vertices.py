"""Count the corners where a method stays put. As in the second paper's Table 1, it maximises max(Cx + d) on a box."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import MaxAffine
from dcx.methods import DCA, GFD, PRA

rng = np.random.default_rng(0)
problem = -MaxAffine(rng.normal(size=(50, 10)), rng.normal(size=50))
corners = np.array(list(product([-10.0, 10.0], repeat=10)))
heights = np.array([-problem(corner) for corner in corners])

methods = {"DCA": DCA(), "PRA": PRA(eps=10), "GFD": GFD(max_step=20, eps=1e-4)}
figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
for name, method in methods.items():
    ends = dcx.multistart(problem, corners, method=method, bounds=(-10, 10)).all_x
    stays = np.abs(ends - corners).max(axis=1) < 1e-6
    print(
        f"{name} stays at {stays.sum()} of {len(corners)} corners; the worst has the value {heights[stays].min():.1f}"
    )
    axes.plot(heights[stays], [name] * stays.sum(), "|", markersize=20)
axes.margins(y=0.3)
axes.set(xlabel="the value at each corner where the method stays (higher is better)")
figure.savefig("fixed_vertices.png", dpi=90)
