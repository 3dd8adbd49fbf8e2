"""The C interface

Example 3.1 of the BDCA+ paper, in two variables, from starts uniform on [-1.5, 1.5]^2. Its functions take a few
nanoseconds, so this measures the library's own overhead. The bare loop is the paper's algorithm in C, compiled with
-O2, calling the same function pointers. It evaluates the objective after each DC step, as dcx does, and has no
limits or error checks. The Python callables compute with floats, which is faster here than NumPy.
"""

import ctypes
import os
import resource
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dcx
from bench.harness import Options, Table, duration, race
from dcx.methods import BDCA, DCA, BDCAPlus

# Each with whether the bare loop boosts, polls, and ends with the test for d-stationarity.
METHODS = {
    "BDCA+, as published": (BDCAPlus.published(), (1, 1, 1)),
    "the same; bare loop without the final test": (BDCAPlus.published(), (1, 1, 0)),
    "BDCA, as published": (BDCA.published(), (1, 0, 0)),
    "DCA, as published": (DCA.published(), (0, 0, 0)),
    "BDCA+, default": (BDCAPlus(), (1, 1, 1)),
}


def run(options: Options) -> Iterator[Table]:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    if not shutil.which(compiler[0]):
        yield Table("Skipped", [], "This suite needs a C compiler.")
        return
    with tempfile.TemporaryDirectory() as folder:
        library = _build(compiler, Path(folder))
        if options.wants("solve"):
            yield _solves(library, options)
        if options.wants("memory"):
            yield _rounds(library, options)


def _build(compiler: list[str], folder: Path) -> ctypes.PyDLL:
    target, source = folder / "embedding.so", Path(__file__).with_suffix(".c")
    flags = ["-O2", "-ffp-contract=off", "-shared", "-fPIC"]
    flags += ["-I", dcx.get_include(), "-I", sysconfig.get_path("include")]
    flags += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    subprocess.run([*compiler, *flags, source, "-o", target], check=True)
    library, points = ctypes.PyDLL(str(target)), np.ctypeslib.ndpointer(float, flags="C")
    library.run_bare.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int, points, ctypes.c_long
    library.run_dcx.argtypes = ctypes.py_object, points, ctypes.c_long, ctypes.c_long
    library.run_bare.restype = library.run_dcx.restype = ctypes.c_long
    return library


def _python_problem() -> dcx.Problem:
    def on_floats(function):
        return lambda x: function(*x.tolist())

    return dcx.Problem(
        on_floats(lambda a, b: 1.5 * (a * a + b * b) + a + b),
        on_floats(lambda a, b: abs(a) + abs(b) + 0.5 * (a * a + b * b)),
        subgrad_h=on_floats(lambda a, b: (a + (1 if a >= 0 else -1), b + (1 if b >= 0 else -1))),
        argmin=on_floats(lambda a, b: ((a - 1) / 3, (b - 1) / 3)),
    )


def _solves(library: ctypes.PyDLL, options: Options) -> Table:
    table = Table(
        "One solve",
        ["Method", "Bare C", "dcx.h", "Python callables", "dcx.h / bare", "Python / dcx.h", "Evaluations: bare, dcx"],
        "The default BDCA+ is a different algorithm from the published one "
        "in its bare loop. Python callables go through `dcx.minimize`.",
    )
    # Many short rounds, so that a change in the machine's load falls on all three alike.
    count, few, problem, seeds = 2_000, 10, _python_problem(), range(10 if options.quick else 101)
    starts = [np.random.default_rng(seed).uniform(-1.5, 1.5, (count, 2)) for seed in seeds]
    for name, (settings, steps) in METHODS.items():

        def bare(seed, steps=steps):
            points = starts[seed].copy()
            return points, library.run_bare(*steps, points, count)

        def embedded(seed, settings=settings):
            points = starts[seed].copy()
            return points, library.run_dcx(settings, points, count, count)

        def python(seed, settings=settings):
            return np.array([dcx.minimize(problem, start, method=settings).x for start in starts[seed][:few]])

        runs = race({"bare": bare, "dcx": embedded, "python": python}, seeds)
        (bare_ends, bare_calls), (ends, calls), python_ends = (each.outputs[0] for each in runs.values())
        apart = max(np.abs(ends - bare_ends).max(), np.abs(ends[:few] - python_ends).max())
        if min(calls, bare_calls) < 0 or apart > 1e-4:
            raise RuntimeError(f"{name}: the three ways end at different points")
        seconds = runs["bare"].seconds / count, runs["dcx"].seconds / count, runs["python"].seconds / few
        ratios = seconds[1] / seconds[0], seconds[2] / seconds[1]
        table.add(name, *map(duration, seconds), *ratios, f"{bare_calls / count:.1f}, {calls / count:.1f}")
    return table


def _rounds(library: ctypes.PyDLL, options: Options) -> Table:
    table = Table(
        "Create, solve, destroy",
        ["Rounds", "One round", "Growth of resident memory"],
        "A new solver for each solve, by the default method. Growth is counted from after 10,000 other rounds.",
    )
    batch, batches, starts = 10_000, 5 if options.quick else 100, np.random.default_rng(0).normal(size=(10_000, 2))
    library.run_dcx(BDCAPlus(), starts.copy(), batch, 1)
    before, began = _resident_bytes(), time.perf_counter()
    if min(library.run_dcx(BDCAPlus(), starts.copy(), batch, 1) for _ in range(batches)) < 0:
        raise RuntimeError("a solve failed")
    seconds, growth = time.perf_counter() - began, _resident_bytes() - before
    table.add(f"{batch * batches:,}", duration(seconds / (batch * batches)), f"{growth / 1024:.0f} KiB")
    return table


def _resident_bytes() -> int:
    if (statm := Path("/proc/self/statm")).exists():
        return int(statm.read_text().split()[1]) * resource.getpagesize()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # the peak; macOS gives bytes
