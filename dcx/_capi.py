"""The Python half of the C interface.

Compiled modules call `dcx._capi.table`, so that function keeps its name and argument for good.
"""

from typing import Any

from scipy.sparse import csr_array

from dcx._common.validation import FloatArray
from dcx._core.capi.handles import API_VERSION, export
from dcx._core.judge.descent_test import DescentTest
from dcx._core.judge.scales import Scales
from dcx._core.methods.bundle.proximal import ProximalBundle
from dcx._core.methods.driver import Solver
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._solve.job import compile_set
from dcx.methods._bundle import make_cuts, takes_cuts
from dcx.methods._choice import as_settings, choose
from dcx.methods._settings import DEFAULT_TOL, Settings
from dcx.sets._base import BaseSet
from dcx.sets._box import Box
from dcx.sets._polyhedron import simplest
from dcx.sets._system import from_rows


def table(version: int) -> object:
    """The functions for a module that was compiled with this DCX_API_VERSION."""
    if not 1 <= version <= API_VERSION:
        raise ImportError(
            f"this module was compiled for version {version} of dcx's C interface, but the installed dcx has versions "
            f"up to {API_VERSION}: upgrade dcx, or compile the module again"
        )
    return export(_assemble)


def _assemble(
    context: Context,
    objective: Objective,
    bounds: tuple[FloatArray, FloatArray] | None,
    rows: tuple[Any, FloatArray, FloatArray] | None,
    method: str | Settings,
    maxiter: int,
    tol: float,
) -> tuple[Solver, DescentTest, ProximalBundle | None]:
    n, settings = objective.n, as_settings(method)
    region: BaseSet | None = None if bounds is None else Box._of(*bounds)
    if rows is not None:
        system = from_rows(_as_matrix(rows[0], n), rows[1], rows[2], ("A", "row_low", "row_high"))
        region = simplest(system if bounds is None else system._replace(low=bounds[0], high=bounds[1]))
    feasible = compile_set(region, settings, context, n)
    scales, compiled = (settings or choose(objective, feasible))._compile(objective, feasible)
    judged = Scales(objective, feasible, tol or DEFAULT_TOL)
    cuts = make_cuts(judged, feasible, False) if takes_cuts(objective) else None
    return Solver(scales, compiled, maxiter or -1), DescentTest(judged, False), cuts


def _as_matrix(matrix: Any, n: int) -> Any:
    if not isinstance(matrix, tuple):
        return matrix
    _, columns, starts = matrix
    if columns.size and not 0 <= columns.min() <= columns.max() < n:
        raise ValueError(f"A_columns must lie between 0 and {n - 1}")
    return csr_array(matrix, shape=(starts.size - 1, n))
