"""GFD against RFD on multidimensional scaling

Section 5.2 of Beck and Hallak: 10 and 100 objects, all starting at the origin, with steps of at most 25 and the stress
as its own majoriser. GFD runs once and RFD with 10 seeds, without extrapolation; BDCA+ is added for comparison. The
objects are MovieLens users under `--data`, and images of digits otherwise. The paper's box, [-10, 10] on each axis, is
smaller than the distances, so each size also runs without it. Stress counts each pair once, half the paper's value.
"""

import statistics
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import Bounds

import dcx
from bench import dissimilarities
from bench.dissimilarities import relative_stress
from bench.harness import Options, Table, duration

SETTINGS = {"max_step": 25.0, "eps": 1e-6, "extrapolate": False}
PICTURE = "gfd_against_rfd.png"


def run(options: Options) -> Iterator[Table]:
    limit = 0.2 if options.quick else 1.0
    contenders = {
        "GFD": (dcx.methods.GFD(**SETTINGS), 1, "C3"),
        "RFD": (dcx.methods.RFD(**SETTINGS), 2 if options.quick else 10, "C0"),
        "BDCA+": (dcx.methods.BDCAPlus(), 1, "C2"),
    }
    table = Table(
        "MovieLens" if options.data else "Digits",
        ["Case", "Method", "Relative stress", "Time to within 1% of its end", "Time", "Ended d-stationary"],
        f"Medians over the runs, each limited to {limit:g} s.\n\n![Stress against time]({PICTURE})",
    )
    figure = Figure(figsize=(10, 7), layout="constrained")
    for n, axes in zip((10, 100), figure.subplots(2, 2), strict=True):
        targets = dissimilarities.movielens(options.data, n) if options.data else dissimilarities.digits(n)
        problem = dcx.problems.Scaling(targets)
        for bounds, ax in zip((Bounds(-10, 10), None), axes, strict=True):
            case = f"{n} objects, {'no' if bounds is None else 'in the'} box"
            if not options.wants(case):
                continue
            for name, (method, count, colour) in contenders.items():
                settings = {"method": method, "bounds": bounds, "max_time": limit, "history": True}
                results = [dcx.minimize(problem, np.zeros((n, 2)), rng=seed, **settings) for seed in range(count)]
                for seed, result in enumerate(results):
                    style = {"label": name} if seed == 0 else {}
                    dcx.plot.history(result, against="time", ax=ax, color=colour, linewidth=2 / count**0.5, **style)
                table.add(
                    case,
                    name,
                    f"{statistics.median(relative_stress(r.x, targets) for r in results):.5f}",
                    duration(statistics.median(r.history.time[r.history.fun <= 1.01 * r.fun][0] for r in results)),
                    duration(statistics.median(r.history.time[-1] for r in results)),
                    f"{sum(r.stationarity == 'd-stationary' for r in results)} of {count}",
                )
            ax.set(title=case, xscale="log", ylabel="stress")
    if table.rows:
        figure.savefig(options.pictures / PICTURE, dpi=80)
        yield table
