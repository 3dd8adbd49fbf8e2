"""The BDCA+ paper's clustering experiment

The published methods on the Spanish towns, from centres drawn uniformly in the bounding box, on one thread. The towns
come from another source than the paper's, so the values differ from its figures.
"""

import runpy
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import dcx
from bench.clustering_data import sum_of_squares, uniform_start
from bench.harness import Options, Table, duration, race
from dcx.methods import DCA, BDCAPlus
from dcx.problems import Clustering

METHODS = {"DCA": DCA.published(), "BDCA+": BDCAPlus.published(), "default": "auto"}
TRANSCRIPTION = Path(__file__).parents[2] / "tests" / "twins" / "paper_one.py"


def against_numpy(towns: np.ndarray, options: Options) -> Table:
    twin, k = runpy.run_path(str(TRANSCRIPTION)), 80
    problem, x0 = Clustering(towns, k), uniform_start(towns, k, 0)
    ours = race({"": lambda _: dcx.minimize(problem, x0, method=METHODS["BDCA+"], n_threads=1)}, options.seeds)[""]
    phi, dc_step = twin["clustering"](towns, k)
    limit, began, calls = (5 if options.quick else 120) * ours.seconds, time.perf_counter(), 0

    def counted(x: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        if time.perf_counter() - began > limit:
            raise TimeoutError
        return phi(x)

    try:
        twin["solve"](counted, dc_step, x0, "bdca+")
        bound = ""
    except TimeoutError:
        bound = "more than "
    seconds = time.perf_counter() - began
    table = Table(
        "Published BDCA+ against its NumPy transcription, k = 80", ["", "Time", "Evaluations", "Each", "Ratio"]
    )
    table.add("dcx", duration(ours.seconds), ours.outputs[0].nfev, duration(ours.seconds / ours.outputs[0].nfev), "")
    table.add(
        "NumPy",
        bound + duration(seconds),
        f"{bound}{calls}",
        duration(seconds / calls),
        f"{bound}{seconds / ours.seconds:.0f}",
    )
    table.note = "The transcription was stopped before its end." * bool(bound)
    return table


def figure_two(towns: np.ndarray, options: Options) -> Table:
    import matplotlib.pyplot as plt

    problem, x0 = Clustering(towns, 20), uniform_start(towns, 20, 0)
    figure, panels = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
    table = Table("Figure 2: one start, k = 20", ["Method", "Value", "Iterations", "Empty clusters", "Ends"])
    for panel, name in zip(panels, ("DCA", "BDCA+"), strict=True):
        path: list[Any] = [x0]
        result = dcx.minimize(
            problem, x0, method=METHODS[name], callback=lambda at, path=path: path.append(at.x.copy())
        )
        labels = ((towns[:, None] - result.x) ** 2).sum(axis=2).argmin(axis=1)
        panel.scatter(*towns.T, c=labels, cmap="tab20", s=3, alpha=0.6)
        panel.plot(*np.transpose(path, (2, 0, 1)), color="0.2", linewidth=0.7)
        panel.plot(*x0.T, "kx")
        panel.plot(*result.x.T, "o", color="k", markerfacecolor="w")
        panel.set(title=f"{name}: {result.fun:.4f}", aspect=1.3)
        table.add(name, f"{result.fun:.4f}", result.nit, 20 - len(set(labels)), result.stationarity)
    figure.savefig(options.pictures / "clustering_paths.png", dpi=90)
    plt.close(figure)
    table.note = "![The centres' paths, from the crosses to the circles](clustering_paths.png)"
    return table


def figure_three(towns: np.ndarray, options: Options) -> Table:
    import matplotlib.pyplot as plt

    starts = range(2 if options.quick else 50)
    figure, panels = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    table = Table(f"Figure 3: {len(starts)} starts", ["k", "Method", "Best", "Mean", "Worst", "Median time"])
    for panel, k in zip(panels.flat, (20, 40, 60, 80), strict=True):
        problem = Clustering(towns, k)

        def solver(method: Any, problem: Clustering = problem) -> Any:
            return lambda seed: dcx.minimize(problem, uniform_start(towns, problem.k, seed), method=method, n_threads=1)

        runs = race({name: solver(method) for name, method in METHODS.items()}, starts)
        values = {
            name: np.array([sum_of_squares(towns, r.x) / len(towns) for r in runs[name].outputs]) for name in runs
        }
        order = np.argsort(values["BDCA+"] - values["DCA"])
        for (name, found), style in zip(values.items(), ("C0s", "C0o", "C2."), strict=True):
            panel.plot(found[order], style, markerfacecolor="w" if name == "DCA" else None, label=name)
            table.add(k, name, *(f"{pick(found):.4f}" for pick in (min, np.mean, max)), duration(runs[name].seconds))
        ratios = panel.twinx()
        ratios.plot(np.divide(runs["DCA"].times, runs["BDCA+"].times)[order], "C1x")
        ratios.set_ylabel("time of DCA / time of BDCA+", color="C1")
        panel.set(title=f"k = {k}", xlabel="start", ylabel="value")
    figure.legend(*panels.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(options.pictures / "clustering_starts.png", dpi=90)
    plt.close(figure)
    table.note = "![Values and time ratios, start by start](clustering_starts.png)"
    return table


def run(options: Options) -> Iterator[Table]:
    towns = dcx.datasets.spanish_towns()
    for name, part in (("numpy", against_numpy), ("figure 2", figure_two), ("figure 3", figure_three)):
        if options.wants(name):
            yield part(towns, options)
