"""A problem without the variables that only name an affine function of the others."""

from math import prod

import numpy as np
from scipy import sparse

from dcx._restating.step import Statement, Step
from dcx._restating.substitution import Substitution, expressions_of, region_in_z, rows_of
from dcx.functions._expression import Linear
from dcx.sets._polyhedron import LinearSet

# Removing them may make the matrices at most so many times fuller.
_MOST_FILL = 2


def remove_auxiliaries(statement: Statement) -> Step | None:
    """The step for free variables that stand in one equality each, and in no other row."""
    region, n = statement.region, prod(statement.shape)
    if not isinstance(region, LinearSet) or not (parts := expressions_of(statement)):
        return None
    terms = [term for part in parts for term in part._flat[0] if not isinstance(term.block, Linear)]
    maps = [term.block._argument(term.inner) for term in terms]  # type: ignore[attr-defined]
    if any(inner is None for inner in maps):  # that block would lose its coordinates
        return None
    system = region._system(n)
    is_loose = (system.low == -np.inf) & (system.high == np.inf) & (np.bincount(system.columns, minlength=n) == 1)
    owners = np.repeat(np.arange(system.lower.size), np.diff(system.starts))
    entries = np.flatnonzero(is_loose[system.columns] & (system.lower == system.upper)[owners])
    if not entries.size:
        return None
    # Of several in a row, the one that the others define is likeliest to be a whole power of two, as 1 is, and last.
    entries = entries[np.lexsort((np.abs(np.frexp(system.values[entries])[0]) == 0.5, owners[entries]))]
    entries = entries[np.diff(owners[entries], append=-1) != 0]
    rows, removed, pivots = owners[entries], system.columns[entries], system.values[entries]
    kept = np.setdiff1d(np.arange(n), removed, assume_unique=True)

    definitions = sparse.diags_array(-1 / pivots) @ rows_of(system)[rows][:, kept]
    M = sparse.vstack([sparse.eye_array(kept.size), definitions], format="csr")[np.argsort(np.r_[kept, removed])]
    lengths, before, after = np.diff(M.indptr), definitions.nnz, 0
    for inner in maps:
        A = inner.matrix.array
        before += A.size
        after += min(np.diff(A.indptr) @ lengths, A.shape[0] * kept.size) if sparse.issparse(A) else A.size
    if after > _MOST_FILL * before:
        return None
    shift, lower, upper = np.zeros(n), system.lower.copy(), system.upper.copy()
    shift[removed] = system.lower[rows] / pivots
    lower[rows], upper[rows] = -np.inf, np.inf
    others = region_in_z(system._replace(lower=lower, upper=upper), M, shift, system.low[kept], system.high[kept])
    return Substitution(statement, M, shift, kept, others)
