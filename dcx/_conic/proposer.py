"""An interior point of a convex program, with its duals, for the judge to rule on."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._conic.form import ConicForm, has_cones
from dcx._core.methods.interior_watch import InteriorWatch
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.program import Kind, Program
from dcx._graph.vector import Indices

# In typical lengths. A far limit would cost the others their digits, and is left out. If it is then missed, the unit of
# length is chosen anew, so that it is near.
_FAR, _NEAR = 1e7, 1e2
# The last digits cost few iterations, and tell the active constraints and kinks from those that are nearly so.
_TOL = 1e-14
_ON_BOUND = 1e-10  # in typical lengths
_RAY_NOISE = 1e-9  # of its largest entry
_REFINED_UP_TO = 2000  # nonzeros. Refining each linear solve costs a third more, and is seldom needed.


class Ending(Enum):
    """What the interior-point method believes."""

    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    STOPPED = auto()  # by the context
    FAILED = auto()


_ENDINGS = {
    "Solved": Ending.SOLVED,
    "PrimalInfeasible": Ending.INFEASIBLE,
    "DualInfeasible": Ending.UNBOUNDED,
    "CallbackTerminated": Ending.STOPPED,
}


class Proposal(NamedTuple):
    """In the program's variables. Unless it is SOLVED, the point is the last iterate, and may be of no use."""

    ending: Ending
    point: FloatArray  # within the bounds
    #: For each argument, the subgradient of its node, or the multiplier of its limit, which is positive at the upper
    #: end. If INFEASIBLE, the multipliers are those of a sum of constraints that cannot be met.
    duals: FloatArray
    ray: FloatArray | None  # if UNBOUNDED
    nit: int


def propose(program: Program, context: Context, tol: float = _TOL) -> Proposal | None:
    """None if the program is not convex, or has an atom without cones."""
    graph = Graph(context, program)
    roles = graph.roles
    if not has_cones(program, roles):
        return None
    is_limit, length = program.kinds == Kind.LIMIT, program.length
    limits = np.r_[-program.p[is_limit], program.q[is_limit]]
    while True:
        with np.errstate(all="ignore"):
            proposal = _solve(program, graph, roles, length, context, tol)
        y = graph.arguments[program.starts[:-1][is_limit]]
        is_broken = np.r_[-y, y] > limits if proposal.ending == Ending.SOLVED else proposal.ending == Ending.UNBOUNDED
        missed = limits[is_broken & (limits >= _FAR * length) & (limits < np.inf)]
        if not missed.size:
            return proposal
        length = missed.min() / _NEAR


def _solve(program: Program, graph: Graph, roles: Indices, length: float, context: Context, tol: float) -> Proposal:
    """Leaves the graph at the point."""
    import clarabel

    form, n = ConicForm(program, roles, _FAR * length), program.low.size
    # Clarabel's tolerances are partly absolute, so the unknowns and the costs are brought to about 1.
    price = max(np.abs(form.q).max(), length * np.abs(form.P.data).max(initial=0)) or 1.0
    data = form.P * (length / price), form.q / price, form.A, form.b / length
    for refines in (True,) if form.A.nnz + form.P.nnz <= _REFINED_UP_TO else (False, True):
        solver = clarabel.DefaultSolver(*data, form.cones.for_clarabel(), _settings(tol, refines))
        solver.set_termination_callback(watch := InteriorWatch(context))
        solution = solver.solve()
        context.raise_error()
        ending = _ENDINGS.get(str(solution.status).removeprefix("Almost"), Ending.FAILED)
        ending = Ending.SOLVED if watch.is_at_rounding else ending
        if ending in (Ending.SOLVED, Ending.STOPPED):
            break
    u, multipliers = length * np.array(solution.x), price * np.array(solution.z)
    if not (np.isfinite(u).all() and np.isfinite(multipliers).all()):
        ending = ending if ending == Ending.STOPPED else Ending.FAILED
        u[:], multipliers[:] = 0, 0
    has_point = ending not in (Ending.INFEASIBLE, Ending.UNBOUNDED)
    point = np.clip(u[:n] if has_point else 0.0, program.low, program.high)
    for bound in (program.low, program.high):
        point = np.where(np.abs(point - bound) <= _ON_BOUND * length, bound, point)
    graph(point)
    duals = form.duals(None if ending == Ending.INFEASIBLE else u, multipliers, graph.partials)
    ray = None
    if ending == Ending.UNBOUNDED:
        ray = np.where(np.abs(u[:n]) > _RAY_NOISE * np.abs(u[:n]).max(), u[:n], 0.0)
    return Proposal(ending, point, duals, ray, solution.iterations)


def _settings(tol: float, refines: bool) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.iterative_refinement_enable = False, refines
    settings.max_threads = 1  # its pool of threads would not survive a fork
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    settings.tol_infeas_abs = settings.tol_infeas_rel = tol
    return settings
