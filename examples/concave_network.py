"""Lay pipes from one well to many towns. A pipe of twice the flow costs less than twice as much, so flows merge."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.spatial import Delaunay

import dcx
from dcx.functions import Linear, Power

places = np.random.default_rng(0).random((400, 2))
places[0] = 0.5  # the well; every other place needs one unit
triangles = Delaunay(places).simplices
sides = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
arcs = np.unique(np.vstack([sides, sides[:, ::-1]]), axis=0)
length = np.linalg.norm(places[arcs[:, 0]] - places[arcs[:, 1]], axis=1)

# At each place, what arrives less what leaves is its demand.
ends = sparse.eye_array(len(places), format="csc")
demand = np.r_[1 - len(places), np.ones(len(places) - 1)]
balance = LinearConstraint(ends[:, arcs[:, 1]] - ends[:, arcs[:, 0]], demand, demand)
feasible = {"bounds": (0, None), "constraints": balance}

cost = Power(0.5).compose(sparse.diags_array(length**2))  # the sum of length * sqrt(flow)
shortest = dcx.minimize(Linear(length), **feasible).x
flows = {
    "Shortest paths, where DCA stays": dcx.minimize(cost, shortest, method="dca", **feasible),
    "The default method": dcx.minimize(cost, shortest, **feasible),
}

figure, panels = plt.subplots(1, 2, figsize=(10, 5.4), layout="constrained")
for panel, (name, result) in zip(panels, flows.items(), strict=True):
    print(f"{name}: cost {result.fun:.2f}, {result.stationarity}")
    used = result.x > 0
    panel.add_collection(LineCollection(places[arcs[used]], linewidths=0.6 * np.sqrt(result.x[used])))
    panel.plot(*places.T, "k.", markersize=2)
    panel.plot(*places[0], "o", color="tab:red")
    panel.set(title=f"{name}: cost {result.fun:.1f}", aspect="equal", xticks=[], yticks=[])
picture = Path("output") / "concave_network.png"
picture.parent.mkdir(exist_ok=True)
figure.savefig(picture, dpi=80)
print("picture:", picture)
