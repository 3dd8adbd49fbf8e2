"""A race in which slow peers get fewer seeds, and the k-means contenders that several suites share."""

import time
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

import dcx
from bench.clustering_data import sum_of_squares
from bench.harness import Runs

Contender = Callable[[int], Any]


def capped_race(contenders: Mapping[str, Contender], seeds: Sequence[int], allowance: float) -> dict[str, Runs]:
    """Call each contender with each seed, interleaved, until it has used `allowance` seconds."""
    runs = {name: Runs() for name in contenders}
    for seed in seeds:
        for name, contender in contenders.items():
            if sum(runs[name].times) < allowance:
                began = time.perf_counter()
                runs[name].outputs.append(contender(seed))
                runs[name].times.append(time.perf_counter() - began)
    return runs


def contenders(points: np.ndarray, k: int, names: Sequence[str]) -> dict[str, Contender]:
    """Those of the named contenders that are installed, warmed up. Each maps a seed to centres."""
    from sklearn.cluster import KMeans

    kinds = {
        "dcx fast": (dcx.KMeans, {"effort": "fast"}),
        "dcx": (dcx.KMeans, {}),
        "dcx thorough": (dcx.KMeans, {"effort": "thorough"}),
        "scikit-learn, 1 start": (KMeans, {"n_init": 1}),
        "scikit-learn, 10 starts": (KMeans, {"n_init": 10}),
    }
    if find_spec("bkmeans"):
        from bkmeans import BKMeans

        kinds["bkmeans"] = (BKMeans, {})

    def prepare(kind: Any, settings: dict[str, Any]) -> Contender:
        kind(n_clusters=2, **settings).fit(points[:20])
        return lambda seed: kind(n_clusters=k, random_state=seed, **settings).fit(points).cluster_centers_

    return {name: prepare(*kinds[name]) for name in names if name in kinds}


def mean_sum(points: np.ndarray, runs: Runs) -> float:
    return float(np.mean([sum_of_squares(points, centres) for centres in runs.outputs]))


def percent(value: float, reference: float) -> str:
    return f"{100 * (value / reference - 1):+.2f}%"


def on_threads(count: int) -> str:
    return f"{count} thread{'s' * (count > 1)}"
