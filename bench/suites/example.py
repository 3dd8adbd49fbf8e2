"""The first paper's Table 1

Where each method ends on Example 3.1, from starts drawn uniformly from [-1.5, 1.5]². The transcription is the plain
NumPy version that the tests compare with, timed on 200 of the starts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import dcx
from bench.harness import Options, Table, duration, race
from dcx.functions import L1Norm, Linear, SquaredNorm
from dcx.methods import BDCA, DCA, BDCAPlus
from tests.twins import paper_one

PROBLEM = 1.5 * SquaredNorm() + Linear([1, 1]) - (L1Norm() + 0.5 * SquaredNorm())
CRITICAL_POINTS = [(-1, -1), (-1, 0), (0, -1), (0, 0)]
ROWS = {
    "DCA": (DCA.published(), [249_821, 250_671, 249_944, 249_564]),
    "BDCA": (BDCA.published(), [996_221, 1_897, 1_882, 0]),
    "BDCA, trial step 2 that never grows": (replace(BDCA.published(), first_step=2, grow=1), None),
    "BDCA+": (BDCAPlus.published(), [1_000_000, 0, 0, 0]),
    "BDCA+, default settings": (BDCAPlus(), None),
}


def end_points(starts: np.ndarray) -> Table:
    table = Table(f"End points of {len(starts):,} starts", ["Method", "Source", *map(str, CRITICAL_POINTS)])
    for name, (method, published) in ROWS.items():
        ends = dcx.multistart(PROBLEM, starts, method=method).all_x
        table.add(name, "dcx", *(f"{(np.abs(ends - point).max(axis=1) < 1e-5).sum():,}" for point in CRITICAL_POINTS))
        if published:
            table.add(name, "paper, of a million", *(f"{count:,}" for count in published))
    return table


def speed(starts: np.ndarray, options: Options) -> Table:
    table = Table("Time a start", ["BDCA+", "Threads", "dcx", "Transcription", "Times sooner"])
    few = starts[:200]
    for name, method in (("published", BDCAPlus.published()), ("default", BDCAPlus())):
        for threads in options.thread_counts:
            runs = race(
                {
                    "dcx": lambda _, m=method, t=threads: dcx.multistart(PROBLEM, starts, method=m, n_threads=t),
                    "numpy": lambda _: [
                        paper_one.solve(paper_one.example_phi, paper_one.example_step, x0, "bdca+") for x0 in few
                    ],
                },
                options.seeds,
            )
            ours, theirs = runs["dcx"].seconds / len(starts), runs["numpy"].seconds / len(few)
            table.add(name, threads, duration(ours), duration(theirs), theirs / ours)
    return table


def run(options: Options) -> Iterator[Table]:
    starts = np.random.default_rng(0).uniform(-1.5, 1.5, (20_000 if options.quick else 1_000_000, 2))
    yield end_points(starts)
    yield speed(starts[:100_000], options)
