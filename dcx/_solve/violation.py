"""The nonlinear constraints at one point, for the searches, which claim nothing from it."""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._restating.step import Statement
from dcx.functions._constraint import Constraint


def nonlinear_violation(statement: Statement, x: FloatArray) -> float:
    """The most by which a value lies outside its limits; NaN if one is undefined."""
    x, excesses = x.reshape(statement.shape), [np.zeros(1)]
    for part in statement.nonlinear:
        values = np.ravel(part.expression(x) if isinstance(part, Constraint) else part.fun(x.copy()))
        excesses.append(np.abs(values - np.clip(values, part.lb, part.ub)))
    return float(np.concatenate(excesses).max())
