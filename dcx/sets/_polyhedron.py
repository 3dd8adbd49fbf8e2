"""Sets given by linear equalities and inequalities."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcx._common.lazy import lazy
from dcx._common.validation import FloatArray, aligned
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.geometry.sets.normal_equations import factor_work
from dcx._core.geometry.sets.polyhedron import EmptySet, PolyhedralSet
from dcx._core.geometry.sets.rows import Rows
from dcx._core.runtime.context import Context
from dcx.sets._base import BaseSet
from dcx.sets._box import Box
from dcx.sets._degenerate import list_rays
from dcx.sets._simplex import Simplex
from dcx.sets._solvers import Solvers
from dcx.sets._system import System, from_rows, intersect

#: Elimination among the active rows is dense. It reserves rows x variables numbers, and this many is 4 GiB.
MAX_SIZE = 2**29

#: A set is sparse from this many rows and variables, if at most this share of its entries is not zero. Linear programs
#: then take the DC steps that they can.
SPARSE_ROWS, SPARSE_VARIABLES, SPARSE_SHARE = 30, 100, 0.1

#: A sparse set is large once a basis can have more rows than this. It is then quicker without any dense part.
LARGE_RANK = 300

#: The operations of a sparse factorisation of a set's rows, by a high estimate, that take some seconds.
MAX_FACTOR_WORK = 3e10

#: Beyond these, one linear program would take hours.
MAX_ROWS, MAX_NONZEROS = 1_000_000, 50_000_000

#: The rays that a solver lists at a degenerate point before it turns to sampling, and that `directions` lists.
SOLVER_RAYS = 10_000
LISTED_RAYS = 1_000_000

#: A set of up to this many numbers is told from others by them.
MAX_KEYED = 1000


class LinearSet(BaseSet):
    """A set held as tidied bounds and rows."""

    _n: int

    def _set(self, system: System) -> None:
        self._n = system.low.size
        if system.lower.size > MAX_ROWS or system.values.size > MAX_NONZEROS:
            _refuse_if_too_long(np.diff(system.starts))
        self._rows = rows = Rows(self._n, *system)
        size = rows.m * self._n
        is_small = system.values.size + self._n <= MAX_KEYED
        self._key = tuple([array.tobytes() for array in system]) if is_small else None
        self._is_sparse = rows.m >= SPARSE_ROWS and self._n >= SPARSE_VARIABLES and rows.entries <= SPARSE_SHARE * size
        self._is_large = size > MAX_SIZE or (self._is_sparse and min(rows.m, self._n) > LARGE_RANK)

    @lazy
    def _can_be_factored(self) -> bool:
        """The rows of a large random network cannot, as their factor is dense."""
        return factor_work(Context(), self._rows) <= MAX_FACTOR_WORK

    @classmethod
    def _of(cls, system: System) -> Self:
        linear = cls.__new__(cls)
        linear._set(system)
        return linear

    def _system(self, n: int) -> System:
        if self._rows.contradictory:
            return from_rows(np.zeros((1, n)), 1, 1, ("A", "b", "b"))
        return System(*self._rows.arrays())

    def _identity(self) -> object:
        # A LinearConstraint is read anew by each call. By its numbers, a small one still finds the last call's solver.
        return self if self._key is None else self._key

    def _state(self) -> dict[str, Any]:
        return self._system(self._n)._asdict()

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        kinds = {"starts": np.intp, "columns": np.intp}
        return cls._of(System(**{name: aligned(a, kinds.get(name, float)) for name, a in state.items()}))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._n} variables>"

    def _closed_form(self) -> Box | Simplex | None:
        """The same set as a box or a simplex, if it is one."""
        if self._rows.contradictory:
            return None
        if self._rows.m == 0:
            return Box._of(*self._rows.arrays()[-2:])
        total = self._rows.simplex_total()
        return Simplex._from_state({"n": self._n, "total": total}) if total else None

    def _compile(self, context: Context, n: int, max_rays: int = SOLVER_RAYS) -> FeasibleSet:
        if self._rows.contradictory:
            return EmptySet(context, n)
        if special := self._closed_form():
            return special._compile(context, n)
        # Only the tableau can list the rays of a degenerate point.
        is_large = self._rows.m * n > MAX_SIZE if max_rays > SOLVER_RAYS else self._is_large
        return PolyhedralSet(context, self._rows, Solvers, list_rays, max_rays, self._is_sparse, is_large)

    def _compile_for_listing(self, context: Context, n: int) -> FeasibleSet:
        return self._compile(context, n, LISTED_RAYS)

    def _violation(self, x: FloatArray) -> float:
        return self._rows.violation(x)


def _refuse_if_too_long(lengths: NDArray[np.intp]) -> None:
    lengths = lengths[lengths > 1]
    if lengths.size > MAX_ROWS or lengths.sum() > MAX_NONZEROS:
        raise ValueError(
            f"constraints has {lengths.size} rows with {lengths.sum()} nonzeros, bounds aside, but may have at most "
            f"{MAX_ROWS} rows and {MAX_NONZEROS} nonzeros"
        )


class Affine(LinearSet):
    """The points with ``A @ x == b``.

    Parameters
    ----------
    A : array_like or sparse matrix of shape (m, n)
        The rows may be dependent.
    b : array_like of shape (m,)

    Examples
    --------
    >>> from dcx.sets import Affine
    >>> line = Affine([[1, 1]], [2])
    >>> line.project([3, 1]).round(12)
    array([2., 0.])
    >>> line.directions([2, 0]).round(3)
    array([[-0.707,  0.707],
           [ 0.707, -0.707]])
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self._set(from_rows(A, b, b, ("A", "b", "b")))


class Polyhedron(LinearSet):
    """The points with ``A_ub @ x <= b_ub`` and ``A_eq @ x == b_eq``.

    Rows may be repeated, redundant or zero. A row with one entry is a bound, and holds exactly.

    Parameters
    ----------
    A_ub : array_like or sparse matrix of shape (m, n), or None
    b_ub : array_like of shape (m,), or None
    A_eq : array_like or sparse matrix of shape (p, n), optional
    b_eq : array_like of shape (p,), optional

    Examples
    --------
    >>> from dcx.sets import Polyhedron
    >>> triangle = Polyhedron([[-1, 0], [0, -1], [1, 2]], [0, 0, 2])
    >>> triangle.project([3, 0]).round(12)
    array([2., 0.])
    >>> triangle.contains([1, 1])
    False
    >>> len(triangle.directions([2, 0]))
    2
    """

    def __init__(self, A_ub: Any, b_ub: ArrayLike | None, A_eq: Any = None, b_eq: ArrayLike | None = None) -> None:
        systems = []
        for matrix, lower, upper, kind in ((A_ub, -np.inf, b_ub, "ub"), (A_eq, b_eq, b_eq, "eq")):
            if (matrix is None) != (upper is None):
                raise ValueError(f"A_{kind} and b_{kind} must be given together")
            if matrix is not None:
                systems.append(from_rows(matrix, lower, upper, (f"A_{kind}", f"b_{kind}", f"b_{kind}")))
        if not systems:
            raise ValueError("a polyhedron needs A_ub or A_eq; a matrix without rows has shape (0, n)")
        if systems[0].low.size != systems[-1].low.size:
            raise ValueError(f"A_ub has {systems[0].low.size} columns, but A_eq has {systems[-1].low.size}")
        self._set(intersect(systems))


def simplest(system: System) -> BaseSet:
    """The most special set that describes a system."""
    general = Polyhedron._of(system)
    if special := general._closed_form():
        return special
    if general._rows.is_affine():
        affine = Affine.__new__(Affine)
        vars(affine).update(vars(general))
        return affine
    return general
