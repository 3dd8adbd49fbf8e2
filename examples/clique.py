"""Find a clique. By Motzkin and Straus, the maximum of x'Ax on the simplex is 1 - 1/(clique number)."""

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import Quadratic

rng = np.random.default_rng(0)
n = 150
edges = np.triu(rng.random((n, n)) < 0.4, 1)
planted = rng.choice(n, 14, replace=False)
edges[np.ix_(planted, planted)] = True
A = ((edges | edges.T) & ~np.eye(n, dtype=bool)).astype(float)

# With I/2 added to A, every local maximiser is spread evenly over a maximal clique.
result = dcx.minimize(-Quadratic(2 * A + np.eye(n)), constraints=dcx.sets.Simplex(n), effort="thorough", rng=0)
clique = np.flatnonzero(result.x > 1e-6)
is_clique = A[np.ix_(clique, clique)].sum() == len(clique) * (len(clique) - 1)
print(f"{len(clique)} vertices, all joined: {is_clique}, the planted ones: {set(planted) <= set(clique)}")
print(clique)

order = np.argsort(result.x <= 1e-6, kind="stable")
figure, axes = plt.subplots(figsize=(5, 5))
axes.imshow(A[np.ix_(order, order)], cmap="Blues", vmax=1.3)
axes.add_patch(plt.Rectangle((-0.5, -0.5), len(clique), len(clique), fill=False, color="tab:red", linewidth=2))
axes.set(title="The edges, with the clique's vertices first", xticks=[], yticks=[])
figure.savefig("clique.png", dpi=80, bbox_inches="tight")
