"""A problem with its constraints and method, checked once and compiled for each thread or worker."""

from copy import copy
from typing import Any, Self

from dcx._common.effort import Effort, as_effort
from dcx._common.problem import BaseProblem
from dcx._common.validation import Shape, as_count
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._restating.chain import Chain, restate
from dcx._restating.concave_costs import with_concave_costs_bounded
from dcx._restating.lowering import Lowered, lower_statement, needs_graph
from dcx._restating.step import Statement
from dcx._solve.constraints import as_listed, most_nonzeros, resolve
from dcx._solve.nonlinear import read_nonlinear
from dcx.methods._choice import as_settings, choose
from dcx.methods._settings import Settings, as_tol
from dcx.sets._base import BaseSet

_DEFAULT_EFFORT, _DEFAULT_METHOD = "default", "auto"
_FINEST_TOL = 1e-30  # stands for 0, which settings refuse; the rounding of x sets the resolution long before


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
        effort: Effort = "default",
        tol: float | None = None,
    ) -> None:
        # Small solves feel every call, so the defaults skip their checks.
        self.effort = effort if effort is _DEFAULT_EFFORT else as_effort(effort)
        self.settings = None if method is _DEFAULT_METHOD else as_settings(method)
        self.tol = None if tol is None else as_tol(tol)
        self.maxiter = -1 if maxiter is None else min(as_count(maxiter, "maxiter", least=0), 2**62)
        if constraints is not None:
            constraints = as_listed(constraints)
        self.statement = state(problem, shape, bounds, constraints)
        self.shape = self.statement.shape
        self._published = self.settings is not None and self.settings._published
        #: The k of a `Cardinality`, which is not part of the statement's region.
        self.most_nonzeros: int | None = None
        if constraints is not None and constraints is not self.statement.region:
            self.most_nonzeros = most_nonzeros(constraints, self.shape)
        self._chain: Chain | None = None
        #: Whether the problem is restated by `lowered`, in the place of `chain`.
        self.needs_graph = needs_graph(self.statement)
        self._lowered: Lowered | None = None

    def for_statement(self, statement: Statement) -> Self:
        """A job with the same settings for another problem, with no limit on nonzeros."""
        job = copy(self)
        job.statement, job.shape, job.needs_graph = statement, statement.shape, needs_graph(statement)
        job.most_nonzeros = job._chain = job._lowered = None
        return job

    def lowered(self) -> Lowered:
        """The problem as a graph of atoms."""
        if self._lowered is None:
            self._lowered = lower_statement(self.statement)
        return self._lowered

    @property
    def chain(self) -> Chain:
        """The way to the problem that is solved. The published methods take it as it was stated."""
        if self._chain is None:
            self._chain = Chain([]) if self._published else restate(self.statement)
        return self._chain

    @property
    def restated(self) -> Statement:
        """The problem that is solved."""
        return self.chain.steps[-1].restated if self.chain.steps else self.statement

    def settings_for(self, objective: Objective, feasible: FeasibleSet) -> Settings:
        """The method that was asked for, or the best one for these parts, at the resolution that was asked for."""
        settings = self.settings or choose(objective, feasible)
        return settings if self.tol is None else settings._with_tol(max(self.tol, _FINEST_TOL))

    def compile(self, statement: Statement, context: Context) -> tuple[Objective, FeasibleSet]:
        """A fresh objective and set for the user's statement, or for the restated one."""
        # The effort is applied here, since a problem that travels to a worker is pickled without it.
        problem = statement.problem if self.effort == "default" else statement.problem._with_effort(self.effort)
        objective = problem._compile(context, statement.shape, self._published)
        return objective, compile_set(statement.region, self.settings, context, objective.n)


def state(problem: BaseProblem, shape: Shape | None, bounds: Any, constraints: Any) -> Statement:
    """One problem from the arguments. Without a start, the problem or the constraints must fix the shape."""
    if shape is None:
        shape = problem._shape
    nonlinear: tuple[Any, ...] = ()
    if constraints is not None and not isinstance(constraints, BaseSet):
        nonlinear, shape = read_nonlinear(constraints, shape)
    region = resolve(bounds, constraints, shape)
    if shape is None:
        if region is None or region._n is None:
            raise ValueError(
                "x0 (or an array of starts) is needed: neither the problem nor the constraints fix the size of x"
            )
        shape = (region._n,)
    return with_concave_costs_bounded(Statement(problem, region, shape, nonlinear))


def compile_set(region: BaseSet | None, settings: Settings | None, context: Context, n: int) -> FeasibleSet:
    """The region; without one, R^n with the spanning set that the settings poll."""
    if region is not None:
        return region._compile(context, n)
    return settings._whole_space(context, n) if settings else FeasibleSet(context, n)
