"""The test for d-stationarity, at any point."""

from typing import Any

from numpy.typing import ArrayLike

from dcx._common.problem import BaseProblem, check_problem
from dcx._common.threads import as_threads
from dcx._core.runtime.context import Context
from dcx._solve.certificate import Certificate
from dcx._solve.job import Job
from dcx._solve.route import certify_job
from dcx.methods._settings import DEFAULT_TOL, as_tol


def certify(
    problem: BaseProblem, x: ArrayLike, *, bounds: Any = None, constraints: Any = None, tol: float | None = None
) -> Certificate:
    """Decide whether any feasible direction descends from `x`.

    Parameters
    ----------
    problem, bounds, constraints
        As for `minimize`.
    x : array_like
        A feasible point.
    tol : float, optional
        The resolution, 1e-8 by default. Kinks and constraints within `tol` times the problem's length count as active,
        and a fall of less than ``1e-4 * tol`` times the size of the objective's terms does not count as descent.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> import dcx
    >>> from dcx.functions import L1Norm, Linear, SquaredNorm
    >>> problem = SquaredNorm() + Linear([1, 1]) - L1Norm()
    >>> dcx.certify(problem, [0, -1])
    Certificate(stationary=False, slope=-2.0, direction=array([-1.,  0.]), exact=True)
    >>> dcx.certify(problem, [-1, -1]).stationary
    True
    """
    check_problem(problem)
    point = problem._as_point(x, "x")
    tol = DEFAULT_TOL if tol is None else as_tol(tol) or 0.0
    job = Job(problem, point.shape, "auto", bounds, constraints)
    return certify_job(job, point, tol, Context(as_threads(None)))
