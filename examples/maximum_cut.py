"""Split a graph's vertices in two so that many edges cross. With signs x, the cut is (sum(W) - x'Wx) / 4."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import dcx
from dcx.functions import Quadratic

rng = np.random.default_rng(0)
n, edges = 1000, 3000
i = rng.integers(n, size=edges)
j = (i + rng.integers(1, n, size=edges)) % n
W = sparse.coo_array((np.ones(edges), (i, j)), shape=(n, n))
W = W + W.T

# x'Wx is linear along each axis, so a corner of the box is among its minima there.
problem = Quadratic(W)
results = {
    "the best of 20 descents": dcx.multistart(problem, 20, bounds=(-1, 1), rng=0),
    "one thorough solve": dcx.minimize(problem, bounds=(-1, 1), effort="thorough", rng=0),
}
for name, result in results.items():
    side = result.x > 0
    print(f"{name}: {np.count_nonzero(side[i] != side[j])} of {edges} edges cut")

cuts = (W.sum() - 2 * results["the best of 20 descents"].all_fun) / 4
figure, axes = plt.subplots(figsize=(6, 4))
axes.hist(cuts, color="0.7", label="20 descents")
axes.axvline((W.sum() - 2 * results["one thorough solve"].fun) / 4, linewidth=3, label="one thorough solve")
axes.set(xlabel="edges cut", ylabel="descents")
axes.legend(loc="upper center")
figure.savefig("maximum_cut.png", dpi=80, bbox_inches="tight")
