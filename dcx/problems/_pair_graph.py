"""Which pairs a sparse table holds, and what the search needs to know of their graph."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dcx._common.validation import FloatArray

Indices = NDArray[np.intp]

SMALL_PIECE = 8  # fewer objects are mapped as well from random places as from landmarks
LEAST_CUT = 1e-12  # of a group's weights; the sum of its forces is no more exact than that


class PairGraph(NamedTuple):
    """The partners of each object, the connected pieces, and nested groups of objects that are closely tied."""

    starts: Indices  # object i has the entries from starts[i] to starts[i + 1]
    partners: NDArray[np.int32]
    firsts: Indices  # the first object of each piece
    order: Indices  # the objects piece by piece, large pieces first
    piece_starts: Indices  # where in that order each piece begins that is not small, and where the last ends
    parents: Indices  # the group of each object, then that of each group, which comes later; len(cuts) for none
    cuts: FloatArray  # the weight of the pairs that leave each group


def as_graph(weights: Any, closeness: FloatArray) -> PairGraph:
    """Survey a symmetric CSR matrix of positive weights. Entries of greater `closeness` are grouped first."""
    # In a symmetric matrix the strong components are the connected ones, and they need no transpose.
    labels = connected_components(weights, connection="strong")[1]
    _, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    order = np.lexsort((labels, -sizes[labels]))
    piece_starts = np.cumsum([0, *np.sort(sizes[sizes >= SMALL_PIECE])[::-1]], dtype=np.intp)
    starts, partners = weights.indptr.astype(np.intp), weights.indices.astype(np.int32)
    return PairGraph(starts, partners, np.sort(firsts), order, piece_starts, *_nest(weights, closeness))


def rows_of(starts: NDArray[Any]) -> Indices:
    """The row of each entry."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _nest(links: Any, closeness: FloatArray) -> tuple[Indices, FloatArray]:
    """Join each node to its closest partner, and go on with the groups as nodes until none has a partner."""
    parents, cuts = [], [np.empty(0)]
    sizes, masses, count = np.ones(links.shape[0]), links.sum(axis=1), 0
    while True:
        n, rows = links.shape[0], rows_of(links.indptr)
        if not links.nnz:
            parents.append(np.full(n, -1))
            break
        linked = np.flatnonzero(np.diff(links.indptr))
        best = np.zeros(n)
        best[linked] = np.maximum.reduceat(closeness, links.indptr[linked])
        choice, chosen = np.arange(n), np.flatnonzero(closeness == best[rows])
        choice[rows[chosen]] = links.indices[chosen]
        n_groups, groups = connected_components(sparse.csr_array((np.ones(n), choice, np.arange(n + 1)), (n, n)))
        a, b = groups[rows], groups[links.indices]
        leaves = a != b
        # A group that is a whole piece has nothing to move against.
        has_partner = np.bincount(a[leaves], minlength=n_groups) > 0
        numbers, n_groups = np.cumsum(has_partner) - 1, int(has_partner.sum())
        parents.append(np.where(has_partner[groups], count + numbers[groups], -1))
        links = sparse.csr_array((links.data[leaves], (numbers[a[leaves]], numbers[b[leaves]])), (n_groups, n_groups))
        sizes, masses = (np.bincount(groups, values)[has_partner] for values in (sizes, masses))
        cuts.append(np.maximum(links.sum(axis=1), LEAST_CUT * masses))
        closeness, count = links.data / sizes[links.indices], count + n_groups
    joined = np.concatenate(parents).astype(np.intp)
    return np.where(joined < 0, count, joined), np.concatenate(cuts)
