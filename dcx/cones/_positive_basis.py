"""Positive bases of the whole space."""

import math
from typing import Literal, get_args

import numpy as np

from dcx._common.validation import FloatArray, as_count

Kind = Literal["coordinate", "minimal", "regular"]


def positive_basis(n: int, kind: Kind = "coordinate") -> FloatArray:
    """Rows that positively span R^n, and no longer do if one is left out.

    Parameters
    ----------
    n : int
        The dimension.
    kind : {"coordinate", "minimal", "regular"}
        "coordinate" is the 2n rows e_0, -e_0, e_1, -e_1, and so on. "minimal" is e_0 to e_(n-1), then -(1, ..., 1).
        "regular" is the n + 1 corners of a regular simplex: unit vectors whose products are all -1/n.

    Returns
    -------
    ndarray of shape (2n, n) or (n + 1, n)

    Examples
    --------
    >>> from dcx.cones import positive_basis
    >>> positive_basis(2, "minimal").tolist()
    [[1.0, 0.0], [0.0, 1.0], [-1.0, -1.0]]
    """
    n = as_count(n, "n")
    if not isinstance(kind, str) or kind not in get_args(Kind):
        raise ValueError(f"kind must be one of {', '.join(map(repr, get_args(Kind)))}, not {kind!r}")
    rows = np.zeros((2 * n if kind == "coordinate" else n + 1, n))
    axes = np.arange(n)
    if kind == "coordinate":
        rows[2 * axes, axes], rows[2 * axes + 1, axes] = 1, -1
    elif kind == "minimal":
        rows[axes, axes], rows[n] = 1, -1
    else:
        along = math.sqrt((n + 1) / n)
        rows[:n] = -(along - 1 / math.sqrt(n)) / n
        rows[axes, axes] += along
        rows[n] = -1 / math.sqrt(n)
    return rows
