"""What every set offers, in terms of its compiled form."""

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray, as_floats, as_number
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.geometry.sets.set_inspector import SetInspector
from dcx._core.runtime.context import Context
from dcx._storage import Stored
from dcx.sets._system import System

#: `directions` returns a dense array, and refuses one of more entries than this (2 GiB).
MAX_ENTRIES = 2**28


class BaseSet(Stored):
    """An unchanging polyhedron. Each solver compiles a `FeasibleSet` of its own, so threads can share it."""

    _public_module = "dcx.sets"

    #: The number of variables, or None if the set fits any.
    _n: int | None

    def _compile(self, context: Context, n: int) -> FeasibleSet:
        raise NotImplementedError

    def _compile_for_listing(self, context: Context, n: int) -> FeasibleSet:
        """The same, for a caller that wants every direction and cannot turn to sampling."""
        return self._compile(context, n)

    def _identity(self) -> object:
        """Something that is equal for two sets only if they compile alike."""
        return self

    def _system(self, n: int) -> System:
        """The set as bounds and rows."""
        raise NotImplementedError

    def _violation(self, x: FloatArray) -> float:
        """The greatest distance from x to one constraint."""
        raise NotImplementedError

    def _as_point(self, x: ArrayLike) -> FloatArray:
        point = as_floats(x, "x")
        if point.size == 0:
            raise ValueError("x is empty")
        if self._n not in (None, point.size):
            raise ValueError(f"x has {point.size} entries, but the set has {self._n} variables")
        return point

    def contains(self, x: ArrayLike, *, tol: float = 1e-9) -> bool:
        """Whether `x` is in the set.

        Parameters
        ----------
        x : array_like
            A point of any shape, read in C order.
        tol : float
            How far `x` may lie outside any one constraint, as a distance. The rounding error of a row's product
            with `x` is allowed besides.

        Returns
        -------
        bool
        """
        return bool(self._violation(self._as_point(x)) <= as_number(tol, "tol"))

    def project(self, x: ArrayLike) -> FloatArray:
        """The point of the set that is nearest to `x`.

        Parameters
        ----------
        x : array_like
            A point of any shape, read in C order.

        Returns
        -------
        ndarray
            A new array shaped like `x`. Bounds hold exactly, and other constraints to rounding.

        Raises
        ------
        ValueError
            If the set is empty.
        ArithmeticError
            If the rows are so ill-conditioned that neither a point nor a proof that there is none was found.
        """
        point = self._as_point(x)
        nearest = SetInspector(self._compile(Context(), point.size)).project(point)
        nearest += 0.0  # a bound that came from a negative coefficient may be -0.0
        return nearest

    def directions(self, x: ArrayLike, eps: float = 1e-9) -> FloatArray:
        """Directions that positively span the feasible directions at `x`.

        Parameters
        ----------
        x : array_like
            A point of the set, of any shape.
        eps : float
            Constraints within this distance of `x` count as active.

        Returns
        -------
        ndarray of shape (count, x.size)
            Unit rows. There are none where the active constraints allow no move.

        Raises
        ------
        ValueError
            If `x` is not in the set, or the directions are too many to list.
        """
        point, eps = self._as_point(x), as_number(eps, "eps")
        distance = self._violation(point)
        if distance > max(eps, 1e-9):
            raise ValueError(f"x is not in the set: it lies {distance:.3g} outside a constraint; project it first")
        inspector = SetInspector(self._compile_for_listing(Context(), point.size))
        count = inspector.span(point, eps)
        if count < 0:
            raise ValueError("the directions at x are too many to list: draw some with dcx.cones.sample")
        if count * point.size > MAX_ENTRIES:
            raise ValueError(
                f"{count} directions of {point.size} variables are too many for a dense array, whose limit is "
                f"{MAX_ENTRIES} entries; the solvers keep them sparse"
            )
        rows = inspector.directions(count)
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
        return rows
