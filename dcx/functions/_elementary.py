"""Powers, exponentials and logarithms."""

from collections.abc import Hashable
from typing import Any

from dcx._common.validation import as_number
from dcx._core.objectives.objective import Feature
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector
from dcx.functions._expression import Block
from dcx.functions._nonsmooth import L1Norm
from dcx.functions._plan import Plan, Recipe, Summand
from dcx.functions._smooth import SquaredNorm


class Exp(Block):
    """The sum of exp(x_i).

    Examples
    --------
    >>> Exp()([0, 0])
    2.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.recipes.append(Recipe(self._make_from_graph, term.weight, term.weight < 0, term.inner))

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.exp(y).sum(sizes)


class LogSumExp(Block):
    """The logarithm of the sum of exp(x_i): a smooth maximum. It does not overflow.

    Examples
    --------
    >>> LogSumExp()([1000, 0])
    1000.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.recipes.append(Recipe(self._make_from_graph, term.weight, term.weight < 0, term.inner))
        plan.lacks(Feature.BOUNDED)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.log_sum_exp(y, sizes)


class _OnDomain(Block):
    """A concave block of nonnegative arguments."""

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.recipes.append(Recipe(self._make_from_graph, term.weight, term.weight > 0, term.inner))
        plan.lacks(Feature.BOUNDED)
        plan.has_domain = plan.needs_graph = True

    def _obstacle(self, weight: float) -> str | None:
        return None if weight < 0 else "is concave"


class Log(_OnDomain):
    """The sum of log(x_i), which is concave.

    A solve keeps every x_i positive, whatever the start. Called with a negative entry, it returns NaN.

    Examples
    --------
    >>> Log()([1, 1])
    0.0
    """

    _is_smooth = False  # at the edge of its domain

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.log(y).sum(sizes)


class Power(_OnDomain):
    """The sum of ``|x_i|^p``, which is convex for p >= 1.

    For p < 1 it is the sum of ``x_i^p`` on x >= 0, which is concave. A solve then keeps every x_i nonnegative, whatever
    the start, and a call with a negative entry returns NaN.

    Parameters
    ----------
    p : float
        Positive.

    Examples
    --------
    >>> Power(3)([1, -2]), Power(0.5)([4, 9])
    (9.0, 5.0)
    """

    def __init__(self, p: float) -> None:
        self._p = as_number(p, "p", positive=True)
        self._is_smooth = self._p > 1

    def _enter(self, plan: Plan, term: Summand) -> None:
        if self._p < 1:
            super()._enter(plan, term)
        elif self._p in (1, 2):
            (L1Norm() if self._p == 1 else SquaredNorm())._enter(plan, term)
        else:
            plan.recipes.append(Recipe(self._make_from_graph, term.weight, term.weight < 0, term.inner))
            # Its curvature is unbounded at zero, where gradient steps crawl.
            plan.needs_graph |= self._p < 2 and term.weight > 0

    def _obstacle(self, weight: float) -> str | None:
        return None if (weight > 0) == (self._p >= 1) else "is concave"

    @property
    def _family(self) -> Hashable:
        return "Power", self._p

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.power(y, self._p).sum(sizes)

    def _state(self) -> dict[str, Any]:
        return {"p": self._p}

    def __repr__(self) -> str:
        return f"Power({self._p:g})"
