"""Long-range moves for a quadratic on a simplex: walks among its faces."""

from collections.abc import Iterator
from itertools import count
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.moves.walkers import Walkers
from dcx._solve.search.search import State

# Without a time limit: the walks, the steps of each for each variable, and the most entries that one may read.
_WALKS, _STEPS_A_VARIABLE, _MOST_WORK = 4, 2500, 1e9
# The entries read between two looks at the clock, and what a step costs beside its entries.
_SLICE_WORK, _STEP_WORK = 4e6, 100
# A dense entry costs about an eighth of a sparse one.
_DENSE_SHARE = 1 / 8
# A walk ends its descents early. So a point this near the record, for entries of at most 1, may prove to be lower.
_NEAR = 1e-4


def walked(H: Any, c: FloatArray, total: float, state: State) -> Iterator[FloatArray]:
    """Starts for x'Hx / 2 + c'x over the x >= 0 that add up to `total`."""
    n, threads = len(c), state.context.n_threads
    linear = (c - c.min()) / total
    size = max(abs(H).max(), linear.max()) or 1.0
    if sparse.issparse(H) and H.nnz < _DENSE_SHARE * n * n:
        form = H.indptr.astype(np.intp), H.indices.astype(np.intp), H.data / size
    else:
        form = None, None, np.ascontiguousarray((H.toarray() if sparse.issparse(H) else H).T / size)
    walks = threads if state.is_timed else _WALKS
    walkers = Walkers(state.context, *form, H.diagonal() / size, linear / size, walks, threads)

    stride = int(max(min(_SLICE_WORK / (n + _STEP_WORK), _STEPS_A_VARIABLE * n / 8), 100))
    record, tried = np.inf, set()
    for _ in count() if state.is_timed else range(int(min(_STEPS_A_VARIABLE * n, _MOST_WORK / n) / stride) + 1):
        began = perf_counter()
        walkers.walk(stride)
        seconds = perf_counter() - began
        x, value = min(map(walkers.take_best, range(walks)), key=lambda found: found[1])
        if value < record + _NEAR and (face := round(value, 12)) not in tried:
            record = min(record, value)
            tried.add(face)
            yield total * x
        if state.seconds_left <= 2 * (seconds + state.descent_seconds):
            return
