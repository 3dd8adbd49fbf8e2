"""Multistart on threads and on Dask

RFD on a random quadratic in 200 variables over the unit box. The cluster has two single-thread worker processes; for
the row with one worker, a second cluster has one.
"""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
from scipy.optimize import Bounds

import dcx
from bench.harness import Options, Table, duration, race
from bench.local_cluster import local_cluster
from dcx.functions import Quadratic


def run(options: Options) -> Iterator[Table]:
    Q = np.random.default_rng(0).normal(size=(200, 200))
    problem, starts = Quadratic(Q + Q.T), 1_000 if options.quick else 12_000

    def solve(**where: object):
        return lambda seed: (
            dcx.multistart(problem, starts, bounds=Bounds(0, 1), method="rfd", rng=seed, **where).all_fun
        )

    table = Table(f"{starts:,} starts", ["On", "One", "Two", "Ratio (target 1.7)", "Identical results"])
    with ExitStack() as stack:
        clients = [stack.enter_context(local_cluster(workers)) for workers in (1, 2)]
        for client in clients:
            dcx.multistart(problem, 16, bounds=Bounds(0, 1), executor=client)
        pairs = {
            "threads": [solve(n_threads=count) for count in (1, 2)],
            "Dask workers": [solve(executor=client) for client in clients],
        }
        expected = None
        for name, (one, two) in pairs.items():
            one, two = race({"one": one, "two": two}, range(3), warm_up=False).values()
            expected = expected or one.outputs
            same = np.array_equal(one.outputs, expected) and np.array_equal(two.outputs, expected)
            table.add(name, duration(one.seconds), duration(two.seconds), one.seconds / two.seconds, same)
    table.note = "Medians of three seeds."
    yield table
