"""Split a graph's vertices in two so that many edges cross. With signs x, the cut is (sum(W) - x'Wx) / 4."""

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
