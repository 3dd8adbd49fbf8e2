"""Multidimensional scaling

Each library gets the dissimilarities ready made and maps them to the plane. scikit-learn starts from classical scaling,
its best setting; `s_gd2` has one thread only. Stress is recomputed from the returned points and divided by the sum of
squared dissimilarities. It is the mean over 5 seeds, and a time is the median. To keep the run short, scikit-learn,
whose result has no seed, runs 3 times, and on the largest row once, with `s_gd2` 3 times.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from inspect import signature

import numpy as np
from scipy.spatial.distance import squareform
from sklearn import manifold
from threadpoolctl import threadpool_limits

import dcx
from bench import dissimilarities
from bench.dissimilarities import relative_stress
from bench.harness import Options, Runs, Table, duration, peak_bytes, race
from dcx._common.validation import FloatArray

VERSIONS = ["scikit-learn", "s_gd2"]
LARGE = 1000


def cases(options: Options) -> Iterator[tuple[str, FloatArray]]:
    makers: dict[str, Callable[[], FloatArray]] = {"digits, 500": partial(dissimilarities.digits, 500)}
    if not options.quick:
        makers |= {"digits, 1797": partial(dissimilarities.digits, 1797), "tumours, 569": dissimilarities.tumours}
    if options.data:
        for count in (100,) if options.quick else (100, 671):
            makers[f"MovieLens, {count}"] = partial(dissimilarities.movielens, options.data, count)
    return ((name, make()) for name, make in makers.items() if options.wants(name))


def ours(square: FloatArray, effort: str, seed: int) -> FloatArray:
    return dcx.MDS(metric="precomputed", effort=effort, random_state=seed).fit_transform(square)


def scikit_learn(square: FloatArray, seed: int) -> FloatArray:
    return manifold.MDS(metric="precomputed", init="classical_mds").fit_transform(square)


def stochastic(n: int, targets: FloatArray, seed: int) -> FloatArray:
    import s_gd2

    return s_gd2.mds_direct(n, targets, random_seed=seed + 1)


def time_to_pass(square: FloatArray, goal: float, seed: int) -> float:
    """Seconds from the raw matrix until BDCA+ reports a value below `goal`; infinite if it never does."""

    def watch(intermediate_result: dcx.Result) -> None:
        if intermediate_result.fun < goal:
            raise StopIteration

    began = time.perf_counter()
    result = dcx.minimize(dcx.problems.Scaling(square), method="bdca+", callback=watch, rng=seed)
    return time.perf_counter() - began if result.fun < goal else np.inf


def compete(targets: FloatArray, threads: int, options: Options) -> dict[str, Runs]:
    square = squareform(targets)
    large, seeds = len(square) > LARGE, len(options.seeds)
    contenders = {
        "dcx": (partial(ours, square, "default"), seeds),
        "scikit-learn": (partial(scikit_learn, square), 1 if large else 3),
    }
    if threads == 1:
        contenders["fast"] = (partial(ours, square, "fast"), seeds)
        if find_spec("s_gd2"):
            contenders["s_gd2"] = (partial(stochastic, len(square), targets), 3 if large else seeds)
    runs = {name: Runs() for name in [*contenders, "passing"]}
    with threadpool_limits(threads):
        scikit_learn(square[:50, :50], 0)
        ours(square, "fast", 0)
        for seed in options.seeds:
            for name, (contender, count) in contenders.items():
                if seed < count:
                    began = time.perf_counter()
                    runs[name].outputs.append(contender(seed))
                    runs[name].times.append(time.perf_counter() - began)
            goal = relative_stress(runs["scikit-learn"].outputs[0], targets) * (targets**2).sum()
            runs["passing"].times.append(time_to_pass(square, goal, seed))
    return runs


def speed_up(square: FloatArray, threads: int, options: Options) -> tuple[float, str]:
    """Of these threads over one, with no peer in between, and whether the maps are identical."""

    def fit(n_jobs: int, seed: int) -> FloatArray:
        return dcx.MDS(metric="precomputed", n_jobs=n_jobs, random_state=seed).fit_transform(square)

    one, many = race({"one": partial(fit, 1), "many": partial(fit, threads)}, [*options.seeds] * 2).values()
    return one.seconds / many.seconds, "yes" if np.array_equal(one.outputs, many.outputs) else "no"


def random_tables(options: Options) -> Table:
    table = Table(
        "Uniformly random tables",
        ["Objects", "Tables", "Worst stress, % above scikit-learn", "Mean", "Times faster"],
        "One thread, and one run of each library on each table. Worst row first.",
    )
    rows = []
    for n, count in ((50, 3),) if options.quick else ((50, 20), (150, 20), (400, 4)):
        gaps, seconds = [], np.zeros(2)
        for seed in range(count):
            targets = dissimilarities.noise(n, seed)
            square = squareform(targets)
            contenders = {"dcx": partial(ours, square, "default"), "scikit-learn": partial(scikit_learn, square)}
            with threadpool_limits(1):
                own, theirs = race(contenders, [seed], warm_up=seed == 0).values()
            found, rival = (relative_stress(runs.outputs[0], targets) for runs in (own, theirs))
            gaps.append(100 * (found / rival - 1))
            seconds += own.seconds, theirs.seconds
        rows.append((max(gaps), n, count, statistics.mean(gaps), seconds[1] / seconds[0]))
    for worst, n, count, mean, ratio in sorted(rows, reverse=True):
        table.add(n, count, f"{worst:+.2f}", f"{mean:+.2f}", ratio)
    return table


def memory(options: Options) -> Table:
    table = Table(
        "Memory",
        ["Objects", "Condensed table, MB", "Peak, MB", "Beyond the table, bytes an object"],
        "The peak of all that `MDS().fit` allocates, from points with 10 features.",
    )
    for n in (500, 1000) if options.quick else (1000, 2000, 4000, 8000):
        points = np.random.default_rng(0).normal(size=(n, 10))
        # Everything is allocated before the first step.
        peak, condensed = peak_bytes(partial(dcx.MDS(random_state=0, max_time=0.5).fit, points)), 4 * n * (n - 1)
        table.add(n, condensed / 1e6, peak / 1e6, (peak - condensed) / n)
    return table


def run(options: Options) -> Iterator[Table]:
    if "init" not in signature(manifold.MDS).parameters:
        yield Table("Skipped", [], "The classical start needs scikit-learn 1.8 or later.")
        return
    absent = "" if find_spec("s_gd2") else "`s_gd2` is not installed."
    stress = Table(
        "Stress",
        ["Data", "dcx.MDS", "Its worst seed", "scikit-learn", "s_gd2", 'effort="fast"'],
        absent,
    )
    speed = Table(
        "Time",
        ["Data", "Threads", "dcx.MDS", "scikit-learn", "Ratio", "s_gd2", "Ratio", 'effort="fast"'],
    )
    passing = Table(
        "Time for `minimize` to pass scikit-learn's final stress",
        ["Data", "Threads", '"bdca+"', "scikit-learn", "Ratio"],
        "From its own start, and with the checking of the matrix.",
    )
    scaling = Table(
        "Threads",
        ["Data", "Threads", "Ratio to one thread", "Identical maps", "Ratio just after scikit-learn"],
        "Below 200 objects a fit stays on one thread. The last column "
        "is from the table of times, where a peer's idle threads still spin on the other core as a fit begins.",
    )
    for name, targets in cases(options):
        by_threads = {threads: compete(targets, threads, options) for threads in options.thread_counts}
        single = by_threads[1]
        values = {who: [relative_stress(x, targets) for x in runs.outputs] for who, runs in single.items()}
        means = {who: f"{statistics.mean(found):.6f}" for who, found in values.items() if found}
        stress.add(
            name,
            means["dcx"],
            f"{max(values['dcx']):.6f}",
            means["scikit-learn"],
            means.get("s_gd2", ""),
            means["fast"],
        )
        for threads, runs in by_threads.items():
            own, theirs, passed = (runs[who].seconds for who in ("dcx", "scikit-learn", "passing"))
            other = (duration(runs["s_gd2"].seconds), runs["s_gd2"].seconds / own) if "s_gd2" in runs else ("", "")
            fast = duration(runs["fast"].seconds) if "fast" in runs else ""
            speed.add(name, threads, duration(own), duration(theirs), theirs / own, *other, fast)
            passing.add(name, threads, duration(passed), duration(theirs), theirs / passed)
            if threads > 1:
                scaling.add(
                    name, threads, *speed_up(squareform(targets), threads, options), single["dcx"].seconds / own
                )
    yield from (table for table in (stress, speed, passing, scaling) if table.rows)
    if options.wants("random tables"):
        yield random_tables(options)
    if options.wants("memory"):
        yield memory(options)
