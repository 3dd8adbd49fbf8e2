"""Polyhedral cones

`dcx.cones.generators` with its defaults, beside `pycddlib` (floating point) and the `lrs` program (exact), all on one
thread. A peer counts where it finds the right number of rays: the published one for a file, and for a random cone the
one that dcx finds. The ratio is the faster correct peer's time over that of dcx.

To keep the run short, a peer is stopped after 3 s, or once the other has finished correctly in less time; `>` marks a
time or ratio that is then a lower bound. A file gets the median of five runs, but a peer only one if it takes over
0.1 s. A random row is the median of five cones, or three from 12 variables on. The time of `lrs` includes starting it
and printing the rays.
"""

import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from bench.cone_cases import Case, file_cases, random_rows
from bench.cone_peers import PEERS, Outcome, installed, lrs_version
from bench.harness import Options, Table, duration, geometric_mean, race
from dcx.cones import generators, sample

VERSIONS = ["pycddlib-standalone"]
LIMIT = 3.0
COUNTED = 0.01  # the summary counts the cases on which the faster correct peer needs longer than this
KINDS = {
    "gaussian": "standard normal entries",
    "sparse": "the same, with 70% zeros",
    "integer": "integers from -100 to 100",
    "ternary": "entries -1, 0 and 1",
}
SIZES = [(8, 32), (10, 26), (12, 23), (14, 22)]


@dataclass(frozen=True)
class Measurement:
    n_rays: int
    seconds: float
    peers: dict[str, Outcome]

    @property
    def rival(self) -> Outcome | None:
        """The faster peer that was right, or else one that may have been."""
        fair = [outcome for outcome in self.peers.values() if outcome.n_rays in (self.n_rays, None)]
        return min(fair, key=lambda outcome: (outcome.seconds, outcome.n_rays is None), default=None)

    @property
    def ratio(self) -> float:
        return self.rival.seconds / self.seconds if self.rival else 0.0


def measure(case: Case, repeats: int, limit: float) -> Measurement:
    n_rays = len(generators(case.rows).rays)
    if case.n_rays not in (None, n_rays):
        raise AssertionError(f"dcx found {n_rays} rays on {case.name}, which has {case.n_rays}")
    times: list[float] = []
    outcomes: dict[str, list[Outcome]] = {name: [] for name in installed()}
    for _ in range(repeats):
        for name, earlier in outcomes.items():
            if not earlier or (earlier[0].seconds < 0.1 and earlier[0].n_rays == n_rays):
                to_beat = [runs[0].seconds for runs in outcomes.values() if runs and runs[0].n_rays == n_rays]
                earlier.append(PEERS[name](case.rows, limit if earlier else max(min([limit, *to_beat]), 0.05)))
        # A fork leaves every page to be faulted in again, which is no part of either side's work.
        generators(case.rows)
        began = time.perf_counter()
        generators(case.rows)
        times.append(time.perf_counter() - began)
    peers = {name: sorted(runs, key=lambda run: run.seconds)[len(runs) // 2] for name, runs in outcomes.items()}
    return Measurement(n_rays, statistics.median(times), peers)


def enumeration_table(title: str, note: str, rows: Sequence[tuple[Case, Measurement]]) -> Table:
    table = Table(title, ["Cone", "Variables", "Rows", "Rays", "dcx", *installed(), "Ratio"], note)
    for case, result in rows:
        cells = []
        for peer in result.peers.values():
            verdict = "" if peer.n_rays in (result.n_rays, None) else ", fails" if peer.n_rays == -1 else ", wrong"
            cells.append("> " * (peer.n_rays is None) + duration(peer.seconds) + verdict)
        ratio = "> " * (result.rival.n_rays is None) + f"{result.ratio:,.1f}" if result.rival else "no peer"
        table.add(case.name, len(case.rows[0]), len(case.rows), result.n_rays, duration(result.seconds), *cells, ratio)
    return table


def sampling_table(options: Options) -> Table:
    table = Table(
        "Sampling",
        ["Variables", "Rows", "`linprog`", "`sample`, 1 draw", "Ratio", "A draw among 100", "Ratio"],
        "`linprog` minimises a random cost over the cone cut by one normalising equation. A call for one draw "
        "includes the whole set-up.",
    )
    for n, m in [(20, 60), (50, 150), (100, 300)][: 2 if options.quick else 3]:
        cones = [random_rows("gaussian", n, m, seed) for seed in options.seeds]

        def solve(seed: int, cones: list[np.ndarray] = cones) -> None:
            rows = cones[seed]
            cost = np.random.default_rng(seed).standard_normal(rows.shape[1])
            result = linprog(cost, rows, np.zeros(len(rows)), -rows.sum(axis=0)[None], [1], bounds=(None, None))
            assert result.success

        runs = race(
            {
                "linprog": solve,
                "many": lambda seed, cones=cones: sample(cones[seed], size=100, rng=seed),
                "one": lambda seed, cones=cones: sample(cones[seed], rng=seed),
            },
            options.seeds,
        )
        peer, one, many = runs["linprog"].seconds, runs["one"].seconds, runs["many"].seconds / 100
        table.add(n, m, duration(peer), duration(one), peer / one, duration(many), peer / many)
    return table


def run(options: Options) -> Iterator[Table]:
    limit = 0.3 if options.quick else LIMIT
    if missing := [name for name in PEERS if name not in installed()]:
        yield Table("Peers", [], f"Not installed, and skipped: {', '.join(missing)}.")

    files = []
    if options.data and (options.data / "cones").is_dir():
        cases = [case for case in file_cases(options.data / "cones") if options.wants(case.name)]
        files = [(case, measure(case, len(options.seeds), limit)) for case in cases]
    if files:
        yield enumeration_table("Files of cddlib and lrslib", "dcx finds the known number of rays on each.", files)

    randoms = []
    shapes = [(kind, n, m) for kind in KINDS for n, m in SIZES] + [("gaussian", 12, 30)]
    for kind, n, m in [shape for shape in shapes if options.wants(shape[0]) and (shape[1] == 8 or not options.quick)]:
        cases = [Case(kind, random_rows(kind, n, m, seed)) for seed in options.seeds[: 5 if n < 12 else 3]]
        results = sorted(((case, measure(case, 1, limit)) for case in cases), key=lambda pair: pair[1].ratio)
        randoms.append(results[len(results) // 2])
    if randoms:
        kinds = "; ".join(f"{kind}: {text}" for kind, text in KINDS.items())
        yield enumeration_table("Random cones", f"Each row is the cone with the median ratio. {kinds}.", randoms)

    summary = Table(
        "Summary",
        ["Cases", "Where the faster correct peer needs over 10 ms", "Geometric mean ratio", "Least ratio"],
        lrs_version(),
    )
    for name, group in (("files", files), ("random", randoms), ("all", files + randoms)):
        if ratios := [result.ratio for _, result in group if result.rival and result.rival.seconds > COUNTED]:
            summary.add(name, len(ratios), geometric_mean(ratios), min(ratios))
    if summary.rows:
        yield summary
    if options.wants("sampling"):
        yield sampling_table(options)
