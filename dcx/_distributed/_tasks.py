"""What the workers run: a function of one chunk, and one that merges the answers of neighbouring chunks."""

from collections.abc import Sequence
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcx._common.points import MAX_VARIANCE, as_table
from dcx._common.validation import FloatArray, aligned
from dcx._core.objectives.clustering.points import Points
from dcx._core.objectives.distributed.chunk import Chunk, cells
from dcx._core.runtime.context import Context


class Fault(NamedTuple):
    """A bad entry, placed within a run of chunks."""

    rule: str
    in_weights: bool
    value: float
    row: int
    chunk: int


class Survey(NamedTuple):
    """A first look at a run of chunks. The mean and scatter are those of the rows of positive weight, unweighted."""

    chunks: int
    rows: int
    counted: int
    mean: FloatArray
    scatter: float
    cells: FloatArray
    masses: FloatArray
    fault: Fault | None = None


class Sums(NamedTuple):
    """A run of chunks at given centres: a band of single points, and each cluster's other points summed."""

    squares: float  # of all the points
    masses: FloatArray
    offsets: FloatArray  # weighted sums of (point - centre)
    band: FloatArray
    band_weights: FloatArray
    margin: float  # no point outside the band is closer than this to a tie


def survey(chunk: Any, weights: Any = None, *, size: int, total_rows: int | None, n_chunks: int) -> Survey:
    """Check a chunk, and stand it for its share of a summary of `size` cells."""
    table = as_dense(chunk)
    rows, d = table.shape
    nothing = Survey(1, rows, 0, np.zeros(d), 0.0, np.empty((0, d)), np.empty(0))
    if weights is not None and (fault := _check_weights(table, weights)):
        return nothing._replace(fault=fault)
    counted, weights = _counted(table, weights)
    if len(counted) == 0:
        return nothing
    heaviest = 1.0 if weights is None else weights.max()
    points = Points(Context(1, 0, False), counted, None, None if weights is None else weights / heaviest)
    if not points.variance < MAX_VARIANCE:
        return nothing._replace(fault=_find_nan(table), scatter=inf, counted=len(counted))

    # A cell that spans several clusters hides them, so even one of very many chunks gets a sixteenth of the size.
    share = size / n_chunks if total_rows is None else size * rows / total_rows
    wanted = min(max(ceil(share), size // 16), max(len(counted) // 4, size // 64))
    if len(counted) <= wanted:
        means, masses = counted.astype(float), np.ones(len(counted)) if weights is None else weights
    else:
        means, shares = cells(points, wanted)
        masses = heaviest * shares
    mean = np.average(means, axis=0, weights=masses) if weights is None else counted.mean(axis=0, dtype=float)
    return Survey(1, rows, len(counted), mean, points.variance * len(counted), means, masses)


def merge_surveys(parts: Sequence[Survey], *, size: int) -> Survey:
    chunks = rows = 0
    fault = None
    for part in parts:
        if fault is None and part.fault is not None:
            fault = part.fault._replace(row=rows + part.fault.row, chunk=chunks + part.fault.chunk)
        chunks, rows = chunks + part.chunks, rows + part.rows
    counts, means = np.array([part.counted for part in parts]), np.array([part.mean for part in parts])
    mean = counts @ means / max(counts.sum(), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        between = ((means - mean)[counts > 0] ** 2).sum(axis=1) @ counts[counts > 0]
    scatter = float(sum(part.scatter for part in parts) + between)
    merged, masses = np.concatenate([part.cells for part in parts]), np.concatenate([part.masses for part in parts])
    if len(merged) > 2 * size and scatter < MAX_VARIANCE:
        merged, shares = cells(Points(Context(1, 0, False), merged, None, masses / masses.max()), size)
        masses = masses.max() * shares
    return Survey(chunks, rows, int(counts.sum()), mean, scatter, merged, masses, fault)


def sums(chunk: Any, weights: Any = None, *, centres: FloatArray, band_share: float) -> Sums:
    """Assign a chunk to the centres, keeping apart about this share of its points."""
    table, weights = _counted(as_dense(chunk), weights)
    if len(table) == 0:
        return Sums(0.0, np.zeros(len(centres)), np.zeros_like(centres), np.empty(table.shape), np.empty(0), inf)
    assigned = Chunk(table, weights, aligned(centres))
    quota = min(ceil(band_share * len(table)), len(table) - 1)
    margin = np.partition(assigned.margins, quota)[quota] if quota else assigned.margins.min()
    apart = np.flatnonzero(assigned.margins < margin if margin > 0 else assigned.margins <= 0)[:quota]
    squares, masses, offsets = assigned.sums(apart)
    if empty := min(int((masses == 0).sum()), len(table)):
        # If a cluster is empty in every chunk, it will take the furthest point of all.
        apart = np.union1d(apart, np.argpartition(assigned.distances, -empty)[-empty:])
        squares, masses, offsets = assigned.sums(apart)
    band_weights = np.ones(len(apart)) if weights is None else weights[apart]
    return Sums(squares, masses, offsets, table[apart].astype(float), band_weights, float(margin) * assigned.unit)


def merge_sums(parts: Sequence[Sums]) -> Sums:
    squares, masses, offsets, bands, band_weights, margins = zip(*parts, strict=True)
    return Sums(
        sum(squares),
        np.sum(masses, axis=0),
        np.sum(offsets, axis=0),
        np.concatenate(bands),
        np.concatenate(band_weights),
        min(margins),
    )


def as_dense(chunk: Any) -> NDArray[Any]:
    if not isinstance(chunk, np.ndarray) or np.ma.isMaskedArray(chunk):
        raise TypeError(f"the chunks of a Dask array must be plain NumPy arrays, not {type(chunk).__name__}")
    return as_table(chunk, "a chunk")


def _counted(table: NDArray[Any], weights: Any) -> tuple[NDArray[Any], FloatArray | None]:
    if weights is None:
        return table, None
    weights = aligned(weights)
    return (table, weights) if weights.all() else (table[weights > 0], weights[weights > 0])


def _check_weights(table: NDArray[Any], weights: Any) -> Fault | None:
    if len(weights) != len(table):
        raise ValueError(f"a chunk of {len(table)} points has {len(weights)} weights: chunk the two alike")
    bad = np.flatnonzero(~((weights >= 0) & (weights < inf)))
    if bad.size:
        return Fault("be finite and not negative", True, float(weights[bad[0]]), int(bad[0]), 0)
    return None if weights.all() else _find_nan(table)


def _find_nan(table: NDArray[Any]) -> Fault | None:
    good = np.isfinite(table)
    if good.all():
        return None
    row, column = np.unravel_index(good.argmin(), good.shape)
    return Fault("not hold NaN or infinity", False, float(table[row, column]), int(row), 0)
