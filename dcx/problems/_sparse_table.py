"""Tables whose known pairs are the stored entries of a sparse matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from dcx._common import points
from dcx._common.validation import FloatArray
from dcx._core.objectives.scaling.pairs import Pairs
from dcx._core.runtime.context import Context
from dcx.problems._pair_graph import as_graph, rows_of
from dcx.problems._pair_table import (
    Table,
    as_real_array,
    as_table,
    check_largest,
    count_objects,
    rounding_share,
    warn_of_diagonal,
)

# Equal links are told apart by so little, in no order, lest a lattice be grouped into long chains.
_JITTER = 1e-3


def read_table(dissimilarities: Any, weights: Any, n_threads: int, name: str = "dissimilarities") -> Table:
    """Check a table of either kind. `name` is what errors call the dissimilarities."""
    if not sparse.issparse(dissimilarities):
        return as_table(dissimilarities, weights, n_threads, name)
    given = _as_square(dissimilarities, name)
    pairs, mirrors = _both_ways(given)
    pair_weights = None if weights is None else _weights_at(pairs, weights, name)
    known = ~(np.isnan(pairs.data) & np.isnan(mirrors)) if pair_weights is None else pair_weights > 0
    pairs, pair_weights = _select(pairs, known), None if pair_weights is None else pair_weights[known]
    rounding = _settle(pairs, mirrors[known], name, rounding_share(given.dtype))
    if weights is None:
        warn_of_diagonal(given.diagonal(), rounding, name)
    return _tabulate(pairs, pair_weights, n_threads)


def without_zeros(table: Table, n_threads: int) -> Table:
    """The table in which a pair at dissimilarity zero is missing."""
    if table.targets.all():
        return table
    present = table.targets > 0
    if table.graph is None:
        return as_table(table.targets, present if table.weights is None else present * table.weights, n_threads)
    weights = None if table.weights is None else table.weights[present]
    return _tabulate(_select(as_matrix(table, table.targets), present), weights, n_threads)


def as_matrix(table: Table, values: FloatArray | None) -> Any:
    """The targets or weights of a table in the form that `read_table` takes."""
    if table.graph is None or values is None:
        return values
    return sparse.csr_array((values, table.graph.partners, table.graph.starts), (len(table.row_weights),) * 2)


def _tabulate(pairs: Any, weights: FloatArray | None, n_threads: int) -> Table:
    n, targets = pairs.shape[0], pairs.data
    links = sparse.csr_array((np.ones(pairs.nnz) if weights is None else weights, pairs.indices, pairs.indptr), (n, n))
    closeness = links.data / (targets + (_JITTER * targets.max(initial=0) or 1))
    graph = as_graph(links, closeness * (1 + _JITTER * np.random.default_rng(0).random(pairs.nnz)))
    total, row_weights = Pairs(Context(n_threads), n, 1, targets, weights, graph).summary()
    return Table(targets, weights, row_weights, total, float(links.data.mean()) if pairs.nnz else 1.0, True, graph)


def _as_square(matrix: Any, name: str) -> Any:
    if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] > 0:
        raise ValueError(f"a sparse {name} must be a square matrix, but has shape {matrix.shape}")
    return points.as_table(matrix, name)


def _both_ways(matrix: Any) -> tuple[Any, FloatArray]:
    """The entries off the diagonal with their mirror images, and for each the value of its mirror image.

    An entry that is stored only on one side has that value on both.
    """
    # Sums drop zeros, so add the entries' numbers, and keep those of the transpose apart as imaginary parts.
    numbers = sparse.csr_array((np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
    both = numbers + 1j * numbers.T
    both = _select(both, both.data.real != both.data.imag)
    own, mirror = both.data.real.astype(np.intp), both.data.imag.astype(np.intp)
    values = np.concatenate([[0.0], matrix.data])
    pairs = sparse.csr_array((values[np.where(own, own, mirror)], both.indices, both.indptr), matrix.shape)
    return pairs, values[np.where(mirror, mirror, own)]


def _select(matrix: Any, keep: Any) -> Any:
    if keep.all():
        return matrix
    starts = np.concatenate([[0], np.cumsum(keep)])[matrix.indptr]
    return sparse.csr_array((matrix.data[keep], matrix.indices[keep], starts), matrix.shape)


def _weights_at(pairs: Any, weights: Any, name: str) -> FloatArray:
    """The checked weight of each entry of `pairs`."""
    n, rows, columns = pairs.shape[0], rows_of(pairs.indptr), pairs.indices.astype(np.intp)
    is_sparse = sparse.issparse(weights)
    given = _as_square(weights, "weights") if is_sparse else as_real_array(weights, "weights")
    if (count := count_objects(given, "weights")) != n:
        raise ValueError(f"weights is for {count} objects, but {name} for {n}")
    if not pairs.nnz:
        return np.empty(0)
    if given.ndim == 1:
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        own = mirrors = given[low * (2 * n - low - 1) // 2 + high - low - 1]
    else:
        square = _both_ways(given)[0] if is_sparse else given
        own, mirrors = np.ravel(square[rows, columns]), np.ravel(square[columns, rows])
    found = sparse.csr_array((own.astype(float), pairs.indices, pairs.indptr), (n, n))
    _settle(found, mirrors.astype(float), "weights", rounding_share(given.dtype))
    return np.asarray(found.data)


def _settle(pairs: Any, mirrors: FloatArray, name: str, share: float) -> float:
    """Check the entries, and make each the mean of itself and its mirror image. Returns what counts as rounding."""
    values = pairs.data

    def locate(wrong: Any) -> tuple[int, int, int]:
        entry = int(wrong.argmax())
        return entry, int(np.searchsorted(pairs.indptr, entry, side="right")) - 1, int(pairs.indices[entry])

    largest = float(np.max(values, initial=0, where=np.isfinite(values)))
    rounding = share * largest
    if (wrong := ~((values >= (0 if name == "weights" else -rounding)) & (values <= largest))).any():
        entry, i, j = locate(wrong)
        raise ValueError(f"{name} must be finite and not negative, but {name}[{i}, {j}] is {values[entry]}")
    if (wrong := np.abs(values - mirrors) > rounding).any():
        entry, i, j = locate(wrong)
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] is {values[entry]} "
            f"and {name}[{j}, {i}] is {mirrors[entry]}"
        )
    check_largest(largest, name)
    np.maximum((values + mirrors) / 2, 0, out=values)
    return rounding
