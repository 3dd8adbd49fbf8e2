"""Map 25,000 points of 20 features in the plane, from a small share of their 312 million pairs."""

import matplotlib.pyplot as plt
import numpy as np

import dcx

rng = np.random.default_rng(0)
groups = rng.integers(6, size=25_000)
along = rng.random((25_000, 1))
starts, ends = 4 * rng.normal(size=(2, 6, 20)) / np.arange(1, 21)
points = (1 - along) * starts[groups] + along * ends[groups] + 0.15 * rng.normal(size=(25_000, 20))

model = dcx.MDS(effort="fast", normalized_stress=True, random_state=0).fit(points)
print(f"Stress-1 is about {model.stress_:.3f}, by an estimate from sampled pairs")

dcx.plot.embedding(model.embedding_, groups, s=1)
plt.savefig("map_many_rows.png", dpi=150, bbox_inches="tight")
