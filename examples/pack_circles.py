"""Pack twelve circles of different sizes into the smallest disc. Each pair of circles is one nonconvex constraint."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import L2Norm, Linear

radii = np.linspace(1, 3, 12)

# x holds the centres, and last the radius of the disc. A matrix picks out each part.
parts = np.eye(2 * len(radii) + 1)
centres, disc = np.split(parts[:-1], len(radii)), Linear(parts[-1])
inside = [L2Norm().compose(centre) + radius <= disc for centre, radius in zip(centres, radii, strict=True)]
apart = [L2Norm().compose(centres[i] - centres[j]) >= radii[i] + radii[j] for i, j in combinations(range(12), 2)]

result = dcx.multistart(disc, 30, constraints=inside + apart, rng=0)
print(f"radius {result.fun:.4f}, {result.stationarity}, largest overlap {result.maxcv:.0e}")

figure, axes = plt.subplots(figsize=(4, 4))
axes.add_patch(plt.Circle((0, 0), result.fun, fill=False))
for centre, radius in zip(centres, radii, strict=True):
    axes.add_patch(plt.Circle(centre @ result.x, radius, alpha=0.6))
axes.set(aspect="equal", xlim=(-1.02 * result.fun, 1.02 * result.fun), ylim=(-1.02 * result.fun, 1.02 * result.fun))
axes.axis("off")
figure.savefig("pack_circles.png", dpi=80, bbox_inches="tight")
