"""A problem with its constraints and method, checked once and compiled for each thread or worker."""

from collections.abc import Callable
from typing import Any

from dcx._base_problem import BaseProblem
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.methods.driver import Solver
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._validation import FloatArray, Shape, as_count
from dcx.methods._choice import as_settings, choose
from dcx.methods._settings import Settings

Observer = Callable[[FloatArray, float, int, int], None]


class Job:
    """Everything about a solve but its start."""

    def __init__(
        self,
        problem: BaseProblem,
        shape: Shape | None,
        method: str | Settings = "auto",
        bounds: Any = None,
        constraints: Any = None,
        maxiter: int | None = None,
    ) -> None:
        self.problem = problem
        self.settings = as_settings(method)
        self.maxiter = -1 if maxiter is None else min(as_count(maxiter, "maxiter", least=0), 2**62)
        if shape is None:
            shape = problem._shape
        self.region = None
        if bounds is not None or constraints is not None:
            from dcx.sets._resolve import resolve

            self.region = resolve(bounds, constraints, shape)
        if shape is None:
            if self.region is None or self.region._n is None:
                raise ValueError(
                    "x0 (or an array of starts) is needed: neither the problem nor the constraints fix the size of x"
                )
            shape = (self.region._n,)
        self.shape = shape

    def parts(self, context: Context) -> tuple[Objective, FeasibleSet]:
        """A fresh objective and set."""
        settings = self.settings
        objective = self.problem._compile(context, self.shape, settings is not None and settings._published)
        if self.region is not None:
            return objective, self.region._compile(context, objective.n)
        return objective, settings._whole_space(context, objective.n) if settings else FeasibleSet(context, objective.n)

    def solver(self, context: Context, observer: Observer | None = None) -> tuple[Solver, Objective]:
        """A fresh solver, for one thread."""
        objective, feasible = self.parts(context)
        ruler, method = (self.settings or choose(objective, feasible))._compile(objective, feasible)
        return Solver(ruler, method, self.maxiter, observer), objective
