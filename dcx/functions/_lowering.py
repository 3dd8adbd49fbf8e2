"""From expressions to a graph of atoms. Like blocks are lowered together, so many small expressions are cheap."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from dcx._common.validation import Shape
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector, ranges
from dcx.functions._affine import AffineMap
from dcx.functions._plan import Summand

#: The terms of an expression, and its constant.
Flat = tuple[Sequence[Summand], float]


def lower(model: Model, expressions: Sequence[Flat], shape: Shape) -> Vector:
    """The values of expressions in x, which has this shape, one an entry."""
    families: dict[Hashable, list[tuple[int, Summand]]] = defaultdict(list)
    for place, (summands, _) in enumerate(expressions):
        for term in summands:
            if term.weight != 0:
                families[term.block._family].append((place, term))
    parts, places = [Vector.constant([constant for _, constant in expressions])], list(range(len(expressions)))
    for members in families.values():
        terms = [term for _, term in members]
        parts.append(terms[0].block._lower(model, terms, shape) * [term.weight for term in terms])
        places += [place for place, _ in members]
    return Vector.stack(parts).sum_by(np.array(places, np.intp), len(expressions))


def images(maps: Sequence[AffineMap | None], n: int) -> tuple[Vector, Indices]:
    """The images of x under the maps, in a row, and their sizes. None is the identity."""
    sizes = np.array([n if inner is None else inner.matrix.rows for inner in maps], np.intp)
    firsts, offset = np.cumsum(sizes) - sizes, np.zeros(sizes.sum())
    plain: list[int] = []
    dense: list[int] = []
    compressed: list[int] = []
    for place, inner in enumerate(maps):
        if inner is None:
            plain.append(place)
            continue
        (compressed if issparse(inner.matrix.array) else dense).append(place)
        if inner.offset is not None:
            offset[firsts[place] : firsts[place] + sizes[place]] = inner.offset

    def arrays(places: list[int]) -> list[Any]:
        return [maps[place].matrix.array for place in places]  # type: ignore[union-attr]

    entries = []
    if plain:
        columns = np.tile(np.arange(n), len(plain))
        entries.append((ranges(firsts[plain], sizes[plain]), columns, np.ones(columns.size)))
    if dense:
        stacked = Vector.of_matrix(np.concatenate(arrays(dense)))
        entries.append((ranges(firsts[dense], sizes[dense])[stacked.rows], stacked.columns, stacked.values))
    if compressed:
        parts = arrays(compressed)
        rows = np.concatenate([part.indices for part in parts])
        rows = rows + np.repeat(firsts[compressed], [part.indices.size for part in parts])
        columns = np.concatenate([part.indptr.searchsorted(np.arange(part.indices.size), "right") for part in parts])
        entries.append((rows, columns - 1, np.concatenate([part.data for part in parts])))
    joined = entries[0] if len(entries) == 1 else [np.concatenate(part) for part in zip(*entries, strict=True)]
    return Vector(joined[0], joined[1], joined[2], offset), sizes
