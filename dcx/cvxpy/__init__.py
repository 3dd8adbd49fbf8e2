"""Importing this module lets CVXPY solve a problem with ``problem.solve(method="dcx")``.

Examples
--------
>>> import cvxpy as cp
>>> import dcx.cvxpy
>>> x = cp.Variable(2)
>>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [0.5, -2])), [cp.square(x) == 1])
>>> round(problem.solve(method="dcx", seed=0), 6), problem.status, x.value.round(6)
(1.25, 'optimal', array([ 1., -1.]))
"""

try:
    from cvxpy import Problem as _Problem
except ModuleNotFoundError as error:
    if error.name != "cvxpy":
        raise
    raise ModuleNotFoundError('dcx.cvxpy needs CVXPY: pip install "dcx-optimize[cvxpy]"', name="cvxpy") from None

from dcx.cvxpy._method import solve as _solve

__all__: list[str] = []

_Problem.register_solve("dcx", _solve)
