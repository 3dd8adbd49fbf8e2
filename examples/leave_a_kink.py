"""Leave a kink where DCA stops. This is Example 3.1 of the first paper, with its published settings."""

import matplotlib.pyplot as plt

import dcx
from dcx.functions import L1Norm, Linear, SquaredNorm
from dcx.methods import BDCA, DCA, BDCAPlus

problem = 1.5 * SquaredNorm() + Linear([1, 1]) - (L1Norm() + 0.5 * SquaredNorm())

figure, panels = plt.subplots(1, 3, figsize=(10, 3.8), sharey=True, layout="constrained")
for panel, (name, kind) in zip(panels, {"DCA": DCA, "BDCA": BDCA, "BDCA+": BDCAPlus}.items(), strict=True):
    result = dcx.minimize(problem, [0, 1], method=kind.published(), history=True)
    print(f"{name:6} {result.x.round(4) + 0}, value {result.fun:.0f}, {result.stationarity}")
    dcx.plot.iterates(problem, result, limits=((-1.6, 0.8), (-1.6, 1.2)), ax=panel)
    panel.set_title(f"{name}: {result.stationarity}")
    panel.label_outer()
figure.savefig("leave_a_kink.png", dpi=90)
