"""At most k nonzeros."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcx._common.validation import FloatArray, as_count, as_number
from dcx.sets._base import BaseSet
from dcx.sets._box import Box


def largest(x: FloatArray, k: int) -> NDArray[np.intp]:
    """The positions of the k largest magnitudes of a flat x, in order of position. Of equals, the first are taken."""
    return np.sort(np.argsort(-np.abs(x), kind="stable")[:k])


class Cardinality(BaseSet):
    """The points with at most k nonzero entries.

    It serves building blocks and callables, alone or in a list with any other constraints. The set is not
    convex: `dcx.minimize` searches among the choices of entries, and does not prove its choice to be the best.

    Parameters
    ----------
    k : int
        At least 1. The set fits any number of variables.

    Examples
    --------
    >>> import dcx
    >>> from dcx.functions import LeastSquares
    >>> from dcx.sets import Cardinality
    >>> Cardinality(2).project([3, 1, -4])
    array([ 3.,  0., -4.])
    >>> dcx.minimize(LeastSquares([[1, 0, 1], [0, 1, 1]], [2, 3]), constraints=Cardinality(1)).x.round(9)
    array([0. , 0. , 2.5])
    """

    _n = None

    def __init__(self, k: int) -> None:
        self._k = as_count(k, "k")

    def _state(self) -> dict[str, Any]:
        return {"k": self._k}

    def __repr__(self) -> str:
        return f"Cardinality({self._k})"

    def _violation(self, x: FloatArray) -> float:
        return float(np.abs(x - self.project(x)).max())

    def project(self, x: ArrayLike) -> FloatArray:
        """A nearest point of the set: `x` with all but its k largest magnitudes set to zero.

        Parameters
        ----------
        x : array_like
            A point of any shape, read in C order.

        Returns
        -------
        ndarray
            A new array shaped like `x`.
        """
        point = self._as_point(x)
        nearest, kept = np.zeros(point.shape), largest(point.ravel(), self._k)
        nearest.flat[kept] = point.flat[kept]
        return nearest

    def directions(self, x: ArrayLike, eps: float = 1e-9) -> FloatArray:
        """The axes along which `x` can move, both ways: all of them if it has fewer than k nonzeros.

        Parameters
        ----------
        x : array_like
            A point of the set, of any shape.
        eps : float
            Entries no larger than this count as zero.

        Returns
        -------
        ndarray of shape (count, x.size)
            Unit rows. Every feasible direction is a positive sum of them, but not every such sum is feasible.

        Raises
        ------
        ValueError
            If `x` is not in the set.
        """
        nonzero = np.abs(self._as_point(x).ravel()) > as_number(eps, "eps")
        if nonzero.sum() > self._k:
            raise ValueError(f"x is not in the set: it has {nonzero.sum()} nonzeros; project it first")
        room = np.where(nonzero | (nonzero.sum() < self._k), np.inf, 0.0)
        return Box(-room, room).directions(np.zeros(nonzero.size))
