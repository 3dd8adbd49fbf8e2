"""Cluster the towns of peninsular Spain with DCA, BDCA and BDCA+ from one random start, and save a map."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dcx

K = 80

towns = dcx.datasets.spanish_towns()
problem = dcx.problems.Clustering(towns, K)
start = np.random.default_rng(0).uniform(towns.min(axis=0), towns.max(axis=0), size=(K, 2))

print(f"{len(towns):,} towns in {K} groups, from centres drawn uniformly over the map\n")
print(f"{'method':<18}{'mean squared distance':>22}{'milliseconds':>14}  stationarity")
methods = {
    "DCA": "dca",
    "BDCA": "bdca",
    "BDCA+": "bdca+",
    "DCA, published": dcx.methods.DCA.published(),
    "BDCA, published": dcx.methods.BDCA.published(),
    "BDCA+, published": dcx.methods.BDCAPlus.published(),
}
figure = Figure(figsize=(15, 8.5), layout="constrained")
for (name, method), ax in zip(methods.items(), figure.subplots(2, 3).flat, strict=True):
    began = time.perf_counter()
    result = dcx.minimize(problem, start, method=method, rng=0)
    seconds = time.perf_counter() - began
    print(f"{name:<18}{result.fun:>22.5f}{1000 * seconds:>14.1f}  {result.stationarity}")
    dcx.plot.clusters(towns, result.x, ax=ax)
    ax.set_title(f"{name}: {result.fun:.4f}, {result.stationarity}")

figure.supxlabel("Longitude and latitude from GeoNames (geonames.org), CC BY 4.0", fontsize="small")
picture = Path("output") / "spanish_towns.png"
picture.parent.mkdir(exist_ok=True)
figure.savefig(picture, dpi=100)
print(f"\nThe map is in {picture}")
