"""The cones of the "cones" suite, as rows of {d : A d <= 0}."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Case:
    name: str
    rows: Any  # a float or integer array, or lists of Python numbers
    n_rays: int | None = None  # if known beforehand


def read_ine(path: Path, homogeneous: bool) -> list[list[int | Fraction]]:
    """A cdd file's rows b + a'x >= 0, as a cone in x if `homogeneous`, and otherwise in (t, x) with t >= 0."""
    lines = [line.strip() for line in path.read_text().splitlines()]
    m, n, _, *words = " ".join(lines[lines.index("begin") + 1 : lines.index("end")]).split()
    numbers = [-int(number) if number.denominator == 1 else -number for number in map(Fraction, words)]
    rows = [numbers[i * int(n) : (i + 1) * int(n)] for i in range(int(m))]
    return [row[1:] for row in rows] if homogeneous else [*rows, [-1] + [0] * (int(n) - 1)]


def file_cases(folder: Path) -> Iterator[Case]:
    with (folder / "counts.csv").open() as counts:
        for entry in csv.DictReader(counts):
            rows = read_ine(folder / f"{entry['name']}.ine", entry["kind"] == "cone")
            yield Case(entry["name"], rows, int(entry["vertices"]) + int(entry["rays"]))


def random_rows(kind: str, n: int, m: int, seed: int) -> Any:
    """Random rows, turned so that one random direction is inside them all."""
    rng = np.random.default_rng([n, m, seed])
    if kind == "gaussian":
        rows = rng.standard_normal((m, n))
    elif kind == "sparse":
        rows = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.3)
    else:
        largest = {"integer": 100, "ternary": 1}[kind]
        rows = rng.integers(-largest, largest + 1, (m, n))
    return np.where((rows @ rng.standard_normal(n) > 0)[:, None], -rows, rows)
