"""Choose ten assets out of 500, with at most 15% in each, for a low variance and a high return."""

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import Quadratic
from dcx.sets import Cardinality, Simplex

rng = np.random.default_rng(0)
n = 500
factors = 0.05 * rng.normal(size=(n, 8))
covariance = factors @ factors.T + np.diag(rng.uniform(0.05, 0.3, n) ** 2)
returns = rng.normal(0.05, 0.03, n)
problem = Quadratic(covariance, -0.02 * returns)

unlimited = dcx.minimize(problem, bounds=(0, 0.15), constraints=Simplex(n))
caps = np.where(Cardinality(10).project(unlimited.x) > 0, 0.15, 0)
results = {
    "any number": unlimited,
    "its ten largest, refitted": dcx.minimize(problem, bounds=dcx.sets.Box(0, caps), constraints=Simplex(n)),
    "ten, by search": dcx.minimize(problem, bounds=(0, 0.15), constraints=[Simplex(n), Cardinality(10)], rng=0),
}
for name, result in results.items():
    x = result.x
    risk = np.sqrt(x @ covariance @ x)
    print(
        f"{name:26} {np.count_nonzero(x):3} assets, value {result.fun:.6f}, risk {risk:.2%}, return {returns @ x:.2%}"
    )

held = np.flatnonzero(sum(result.x for result in results.values()) > 0.01)
held = held[np.argsort(-unlimited.x[held])]
figure, panels = plt.subplots(3, figsize=(6, 4.5), sharex=True, sharey=True, layout="constrained")
for panel, (name, result) in zip(panels, results.items(), strict=True):
    panel.bar(range(len(held)), result.x[held])
    panel.set(title=name, ylabel="weight")
panel.set_xlabel("the main assets, by their weight without the limit")
figure.savefig("portfolio.png", dpi=80, bbox_inches="tight")
