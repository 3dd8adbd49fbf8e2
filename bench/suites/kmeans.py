"""KMeans against scikit-learn and breathing k-means

Sums of squares are means over the seeds, recomputed from the centres; a negative percentage means that dcx is lower.
Times are medians of whole `fit` calls. Each contender gets five seeds, or as many as it starts within 3 s on a row
(1 s on all threads), so the slow peers get a single seed on the largest rows.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bench.clustering_data import suite
from bench.clustering_race import capped_race, contenders, mean_sum, on_threads, percent
from bench.harness import Options, Table, duration, geometric_mean

VERSIONS = ["scikit-learn", "bkmeans"]
ONE, TEN, BREATHING = "scikit-learn, 1 start", "scikit-learn, 10 starts", "bkmeans"
Row = tuple[str, dict[str, float], dict[str, float]]  # name, sums of squares, seconds


def measure(options: Options, threads: int) -> list[Row]:
    rows = []
    for name, points, k in suite(options):
        with threadpool_limits(threads):
            entrants = contenders(points, k, ["dcx fast", "dcx", ONE, TEN, BREATHING])
            runs = capped_race(entrants, options.seeds, 3 if threads == 1 else 1)
            if threads == 1:
                runs |= capped_race(contenders(points, k, ["dcx thorough"]), options.seeds, 0.5)
        sums = {who: mean_sum(points, run) for who, run in runs.items()}
        label = f"{name}, {len(points)} x {points.shape[1]}, k = {k}"
        rows.append((label, sums, {who: run.seconds for who, run in runs.items()}))
    return rows


def compare(title: str, rows: list[Row], ours: str, peers: list[str], note: str) -> Table:
    columns = [f"{what} {peer}" for peer in peers for what in ("Sum against", "Times faster than")]
    table = Table(title, ["Data", "Sum of squares", "Time", *columns], note)
    for label, sums, seconds in rows:
        cells = [cell for peer in peers for cell in (percent(sums[ours], sums[peer]), seconds[peer] / seconds[ours])]
        table.add(label, f"{sums[ours]:.6g}", duration(seconds[ours]), *cells)
    means = []
    for peer in peers:
        means.append(percent(np.mean([sums[ours] / sums[peer] for _, sums, _ in rows]), 1))
        means.append(geometric_mean(seconds[peer] / seconds[ours] for _, _, seconds in rows))
    table.add("mean (geometric, for speed)", "", "", *means)
    return table


def draw(rows: list[Row], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, (len(rows) + 1) // 2, figsize=(1.45 * len(rows) + 2, 5.6), layout="constrained")
    series = {
        "dcx: fast, default, thorough": (["dcx fast", "dcx", "dcx thorough"], "o-", "#d55e00"),
        "scikit-learn: 1 start, 10 starts": ([ONE, TEN], "s-", "#0072b2"),
        BREATHING: ([BREATHING], "^", "#009e73"),
    }
    for panel, (label, sums, seconds) in zip(panels.flat, rows, strict=False):
        for legend, (names, style, colour) in series.items():
            if names[0] in sums:
                excess = [100 * (sums[who] / min(sums.values()) - 1) for who in names]
                panel.semilogx([seconds[who] for who in names], excess, style, color=colour, label=legend)
        panel.set_title(label.replace(", ", "\n", 1), fontsize=10)
        panel.tick_params(which="minor", labelbottom=False)
        panel.grid(alpha=0.3)
    for panel in panels.flat[len(rows) :]:
        panel.remove()
    figure.supxlabel("seconds, on one thread")
    figure.supylabel("sum of squares, % above the best")
    figure.legend(*panels.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def run(options: Options) -> Iterator[Table]:
    for threads in options.thread_counts:
        if not (rows := measure(options, threads)):
            return
        peers = [peer for peer in (TEN, BREATHING) if peer in rows[0][1]]
        note = "bkmeans is not installed." * (BREATHING not in peers)
        yield compare(f"Default effort, {on_threads(threads)}", rows, "dcx", peers, note)
        yield compare(f"Fast effort, {on_threads(threads)}", rows, "dcx fast", [ONE], "")
        if threads == 1:
            yield compare("Thorough effort, 1 thread", rows, "dcx thorough", peers, "Seeds are started for 0.5 s.")
            draw(rows, options.pictures / "kmeans.png")
            yield Table("Quality against time", [], "![Sum of squares against time, for each contender](kmeans.png)")
