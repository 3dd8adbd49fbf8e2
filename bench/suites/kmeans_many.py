"""Many centres in many dimensions, against SuperKMeans and faiss

Single precision, one thread, one seed. Every time includes labelling all the points. Sums of squares are recomputed
from the centres, and given against SuperKMeans' flat run on all the points, or against dcx's fast effort without it.
Each peer runs in a process of its own, and dcx is then given the same time as its `max_time`.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import dcx
from bench import clustering_kinds as kinds
from bench.clustering_data import sum_of_squares
from bench.clustering_race import percent
from bench.harness import Options, Table, duration

VERSIONS = ["superkmeans", "faiss-cpu"]
FLAT = "SuperKMeans, flat, all points"
PEERS: dict[str, tuple[str, dict[str, Any]]] = {
    FLAT: ("superkmeans", {"hierarchical": False, "sampling_fraction": 1.0}),
    "SuperKMeans, default": ("superkmeans", {}),
    "SuperKMeans, hierarchical": ("superkmeans", {"hierarchical": True}),
    "faiss, 5 iterations": ("faiss", {"niter": 5}),
}
Run = tuple[float, float]  # seconds, sum of squares


def run_peer(package: str, settings: dict[str, Any], points: np.ndarray, k: int) -> tuple[float, np.ndarray]:
    module = __import__(package)
    with threadpool_limits(1):
        began = time.perf_counter()
        if package == "faiss":
            model = module.Kmeans(points.shape[1], k, max_points_per_centroid=len(points), **settings)
            model.train(points)
            centres = model.centroids
            model.assign(points)
        else:
            model = module.SuperKMeans(k, points.shape[1], n_threads=1, **settings)
            centres = model.train(points)
            model.assign(points, centres)
        return time.perf_counter() - began, centres


def run_dcx(points: np.ndarray, k: int, **settings: Any) -> Run:
    model = dcx.KMeans(k, random_state=0, **settings)
    with threadpool_limits(1):
        began = time.perf_counter()
        model.fit(points)
        seconds = time.perf_counter() - began
    return seconds, sum_of_squares(points, model.cluster_centers_)


def draw(races: dict[str, dict[str, Run]], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, len(races), figsize=(4 * len(races), 3.6), layout="constrained", squeeze=False)
    for panel, (name, runs) in zip(panels.flat, races.items(), strict=True):
        least = min(value for _, value in runs.values())
        for who, style, colour in ("dcx", "o-", "#d55e00"), ("SuperKMeans", "s", "#0072b2"), ("faiss", "^", "#009e73"):
            if own := sorted(run for label, run in runs.items() if label.startswith(who)):
                seconds, values = np.transpose(own)
                panel.semilogx(seconds, 100 * (values / least - 1), style, color=colour, label=who)
        panel.set_title(name.replace(", ", "\n", 1), fontsize=10)
        panel.grid(alpha=0.3)
    panels.flat[0].legend()
    figure.supxlabel("seconds, on one thread")
    figure.supylabel("sum of squares, % above the best")
    figure.savefig(path, dpi=100)


def run(options: Options) -> Iterator[Table]:
    rng = np.random.default_rng
    cases = {
        "patches": (lambda: kinds.patches(rng(0), 100_000), 1024),
        "embeddings": (lambda: kinds.embeddings(rng(0), 60_000, 384), 1000),
    }
    if kinds.FASHION.exists():
        cases["Fashion-MNIST"] = (kinds.fashion, 1000)
    peers = {name: peer for name, peer in PEERS.items() if find_spec(peer[0])}
    races: dict[str, dict[str, Run]] = {}
    for name, (load, k) in cases.items():
        if not options.wants(name):
            continue
        points, k = (load()[:15_000], k // 2) if options.quick else (load(), k)
        runs = races[title := f"{name}, {len(points)} x {points.shape[1]}, k = {k}"] = {}
        runs["dcx, fast"], runs["dcx, default"] = run_dcx(points, k, effort="fast"), run_dcx(points, k)
        for who, peer in peers.items():
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, centres = pool.submit(run_peer, *peer, points, k).result()
            runs[who] = seconds, sum_of_squares(points, centres)
            if peer[0] == "superkmeans":
                runs[f"dcx, in the time of {who}"] = run_dcx(points, k, max_time=seconds)
        seconds, value = runs.get(FLAT, runs["dcx, fast"])
        rows = [(who, duration(run[0]), run[0] / seconds, percent(run[1], value)) for who, run in runs.items()]
        yield Table(title, ["Contender", "Time", "Relative time", "Sum of squares"], rows=list(rows))
    if races and find_spec("matplotlib"):
        draw(races, options.pictures / "kmeans_many.png")
        yield Table("Quality against time", [], "![Sum of squares against time, for each contender](kmeans_many.png)")
