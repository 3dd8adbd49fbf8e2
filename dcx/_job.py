"""A problem with its constraints and method, checked once and compiled for each thread or worker."""

from typing import Any

from dcx._base_problem import BaseProblem
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.methods.driver import Solver
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._restatement import Observer, RestatedSolver, Restatement
from dcx._validation import Shape, as_count
from dcx.methods import RFD
from dcx.methods._choice import as_settings, choose
from dcx.methods._settings import Settings
from dcx.sets._base import BaseSet
from dcx.sets._resolve import resolve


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
        self.region = resolve(bounds, constraints, shape)
        if shape is None:
            if self.region is None or self.region._n is None:
                raise ValueError(
                    "x0 (or an array of starts) is needed: neither the problem nor the constraints fix the size of x"
                )
            shape = (self.region._n,)
        self.shape = shape
        self._published = self.settings is not None and self.settings._published
        self.restatement = None if self._published else problem._restate(self.region, shape)

    def parts(self, context: Context, restatement: Restatement | None = None) -> tuple[Objective, FeasibleSet]:
        """A fresh objective and set: as given, or as restated."""
        stated = restatement or self
        objective = stated.problem._compile(context, stated.shape, self._published)
        return objective, compile_set(stated.region, self.settings, context, objective.n)

    def solver(self, context: Context, observer: Observer | None = None) -> tuple[Solver | RestatedSolver, Objective]:
        """A fresh solver, for one thread."""
        restatement = self.restatement
        split = restatement if restatement is not None and restatement.split.size else None
        if split is not None and observer is not None:
            observer = split.observer(observer)
        objective, feasible = self.parts(context, restatement)
        ruler, method = (self.settings or choose(objective, feasible))._compile(objective, feasible)
        solver = Solver(ruler, method, self.maxiter, observer, 0.0 if restatement is None else restatement.constant)
        if split is None:
            return solver, objective
        objective, feasible = self.parts(context)
        starter = Solver(*RFD()._compile(objective, feasible), 0)
        return RestatedSolver(split, solver, starter), objective


def compile_set(region: BaseSet | None, settings: Settings | None, context: Context, n: int) -> FeasibleSet:
    """The region; without one, R^n with the spanning set that the settings poll."""
    if region is not None:
        return region._compile(context, n)
    return settings._whole_space(context, n) if settings else FeasibleSet(context, n)
