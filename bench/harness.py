"""Timing and reporting, shared by the suites."""

import math
import os
import platform
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from dcx._core.runtime.context import vector_level


@dataclass(frozen=True)
class Options:
    data: Path | None
    quick: bool
    pictures: Path
    only: str = ""

    @property
    def seeds(self) -> range:
        return range(2 if self.quick else 5)

    @property
    def thread_counts(self) -> list[int]:
        return sorted({1, os.cpu_count() or 1})

    def wants(self, case: str) -> bool:
        return self.only in case


@dataclass
class Table:
    title: str
    columns: Sequence[str]
    note: str = ""
    rows: list[Sequence[object]] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        self.rows.append(cells)

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows] if self.rows else []
        grid = "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)
        return "\n\n".join(part for part in (f"## {self.title}", grid, self.note) if part)


@dataclass
class Runs:
    """One contender's seconds and outputs, seed by seed."""

    times: list[float] = field(default_factory=list)
    outputs: list[Any] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)


def race(contenders: Mapping[str, Callable[[int], Any]], seeds: Sequence[int], warm_up: bool = True) -> dict[str, Runs]:
    """Call each contender with each seed, interleaved."""
    if warm_up:
        for contender in contenders.values():
            contender(seeds[0])
    runs = {name: Runs() for name in contenders}
    for seed in seeds:
        for name, contender in contenders.items():
            began = time.perf_counter()
            output = contender(seed)
            runs[name].times.append(time.perf_counter() - began)
            runs[name].outputs.append(output)
    return runs


def best_time(work: Callable[[], object], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def geometric_mean(values: Iterable[float]) -> float:
    return statistics.geometric_mean(values)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{_cell(seconds / size)} {unit}"
    return f"{_cell(seconds * 1e9)} ns"


def describe_machine() -> str:
    name = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        models = [line.split(":")[1] for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        name = models[0].strip() if models else name
    return f"{name}, {os.cpu_count()} cores, {vector_level()} kernels"


def describe_versions(distributions: Iterable[str]) -> str:
    """Of those that are installed."""
    found = []
    for name in distributions:
        with suppress(PackageNotFoundError):
            found.append(f"`{name}` {version(name)}")
    return ", ".join(found)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if math.isfinite(value) and 100 <= abs(value) < 1e7 else f"{value:.3g}"
    return str(value)
