"""Proven optima of k-means

How many instances end within 1e-5, relatively, of their proven least sum of squares, on one thread. The optima are
those of du Merle, Hansen, Jaumard and Mladenović (2000) and of Aloise, Hansen and Liberti (2012). Without `--data`
only Fisher's iris is used. The peers get one seed.
"""

import csv
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from bench.clustering_data import read, sum_of_squares
from bench.clustering_race import capped_race, contenders
from bench.harness import Options, Table, duration

VERSIONS = ["scikit-learn", "bkmeans"]
IRIS = {2: 152.348, 3: 78.8514, 4: 57.2285, 5: 46.4462, 6: 39.0400, 7: 34.2982, 8: 29.9889, 9: 27.7861, 10: 25.8341}


def instances(options: Options) -> list[tuple[str, np.ndarray, int, float]]:
    from sklearn.datasets import load_iris

    if not options.data:
        return [(f"iris, k={k}", load_iris().data, k, optimum) for k, optimum in IRIS.items()]
    rows = csv.reader((options.data / "mssc" / "optima.csv").read_text().splitlines()[1:])
    return [(f"{name}, k={k}", read(options.data, name), int(k), float(optimum)) for name, k, optimum in rows]


def run(options: Options) -> Iterator[Table]:
    cases = [case for case in instances(options)[:: 4 if options.quick else 1] if options.wants(case[0])]
    table = Table(f"{len(cases)} instances", ["Contender", "Optima, seed by seed", "Mean gap", "Time for all"])
    for name in ("dcx thorough", "dcx", "dcx fast", "scikit-learn, 10 starts", "bkmeans"):
        gaps, seconds = [], 0.0
        for _, points, k, optimum in cases:
            entrants = contenders(points, k, [name])
            with threadpool_limits(1):
                runs = capped_race(entrants, options.seeds if name.startswith("dcx") else [0], np.inf)
            if name in runs:
                gaps.append([sum_of_squares(points, centres) / optimum - 1 for centres in runs[name].outputs])
                seconds += runs[name].seconds
        if gaps:
            found = ", ".join(map(str, (np.array(gaps) <= 1e-5).sum(axis=0)))
            table.add(name, found, f"{100 * np.maximum(gaps, 0).mean():.3f}%", duration(seconds))
        elif cases:
            table.note += f" {name} is not installed."
    yield table
