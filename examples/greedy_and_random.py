"""Map 30 towns from their distances. As in the second paper's Section 5.2, GFD and RFD start all at the origin."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import pdist

import dcx
from dcx.methods import GFD, RFD

towns = np.random.default_rng(0).permutation(dcx.datasets.spanish_towns())[:30]
problem = dcx.problems.Scaling(pdist(towns, "cityblock"))  # no map has these distances exactly
settings = {"max_step": 25.0, "eps": 1e-6, "extrapolate": False}

figure, (progress, plane) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for name, method in {"GFD": GFD(**settings), "RFD": RFD(**settings)}.items():
    result = dcx.minimize(problem, np.zeros((30, 2)), method=method, history=True, rng=0)
    print(f"{name}: stress {result.fun:.3f} after {result.nit} iterations, {result.stationarity}")
    dcx.plot.history(result, against="time", ax=progress, label=name)
progress.set(xscale="log", yscale="log", ylabel="stress")
progress.legend()
dcx.plot.embedding(result.x, ax=plane).set_title("RFD's map")
figure.savefig("greedy_and_random.png", dpi=90)
