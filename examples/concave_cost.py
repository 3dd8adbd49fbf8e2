"""Buy from suppliers who give volume discounts: a concave cost over a polytope."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

import dcx
from dcx.functions import Linear, Quadratic

rng = np.random.default_rng(0)
n_suppliers = 12
price = rng.uniform(8, 12, n_suppliers)
capacity = rng.uniform(20, 60, n_suppliers)
discount = rng.uniform(0.1, 0.4, n_suppliers)  # off the unit price at full capacity
impurity = rng.uniform(0, 0.1, n_suppliers)

cost = Linear(price) - Quadratic(np.diag(2 * discount * price / capacity))
feasible = {
    "bounds": [(0, most) for most in capacity],
    "constraints": [LinearConstraint(np.ones(n_suppliers), 200, 200), LinearConstraint(impurity, ub=0.04 * 200)],
}

one = dcx.minimize(cost, **feasible)
best = dcx.multistart(cost, 100, rng=0, **feasible)
print(f"one start:  {one.fun:.2f}, {one.stationarity}")
print(f"100 starts: {best.fun:.2f}, {best.stationarity}")
print("orders:", best.x.round(1))

figure, axes = plt.subplots(figsize=(6, 4))
axes.bar(range(n_suppliers), capacity, color="0.85", label="capacity")
axes.bar(range(n_suppliers), best.x, label="order")
axes.set(xlabel="supplier", title="Discounts make most orders all or nothing")
axes.margins(y=0.2)
axes.legend(ncols=2)
figure.savefig("concave_cost.png", dpi=80, bbox_inches="tight")
