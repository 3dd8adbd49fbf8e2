"""Find a short path around three discs, from a straight line that runs through them."""

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import L2Norm, Linear

steps, start, goal = 40, np.array([0, 0]), np.array([10, 6])
obstacles = [(np.array([2.5, 1.2]), 1.2), (np.array([5.5, 4.0]), 1.5), (np.array([8.3, 4.3]), 0.9)]

# x holds the points of the path, and last the length of its longest step.
parts = np.eye(2 * (steps + 1) + 1)
points, longest = np.split(parts[:-1], steps + 1), Linear(parts[-1])
short = [L2Norm().compose(points[i + 1] - points[i]) <= longest for i in range(steps)]
clear = [L2Norm().compose(point, -centre) >= radius for point in points for centre, radius in obstacles]
bounds = [(None, None)] * len(parts)
bounds[:2], bounds[-3:-1] = zip(start, start, strict=True), zip(goal, goal, strict=True)

line = np.linspace(start, goal, steps + 1)
result = dcx.minimize(steps * longest, np.append(line, 0), bounds=bounds, constraints=short + clear)
print(f"length {result.fun:.4f}, {result.stationarity}")

figure, axes = plt.subplots(figsize=(6, 4))
for centre, radius in obstacles:
    axes.add_patch(plt.Circle(centre, radius, color="0.8"))
axes.plot(*line.T, ":", label="start")
axes.plot(*result.x[:-1].reshape(-1, 2).T, ".-", label="result")
axes.set(aspect="equal")
axes.legend()
figure.savefig("path_around_obstacles.png", dpi=80, bbox_inches="tight")
