"""Compiled building blocks. Any sum, difference or multiple is a problem, and with ``<=`` or ``>=`` a constraint.

Examples
--------
>>> from dcx.functions import L1Norm, Linear, SquaredNorm
>>> problem = SquaredNorm() + Linear([1, 1]) - L1Norm()
>>> problem
SquaredNorm() + Linear([1, 1]) - L1Norm()
>>> problem([-1, -1])
-2.0
"""

from dcx.functions._callables import Convex, Smooth
from dcx.functions._elementary import Exp, Log, LogSumExp, Power
from dcx.functions._expression import Linear, _Sum  # noqa: F401 (stored pickles name _Sum)
from dcx.functions._nonsmooth import GroupNorm, Hinge, L1Norm, L2Norm, LargestK, LinfNorm, Max, MaxAffine
from dcx.functions._smooth import Huber, LeastSquares, Logistic, Quadratic, SquaredNorm

__all__ = [
    "Convex",
    "Exp",
    "GroupNorm",
    "Hinge",
    "Huber",
    "L1Norm",
    "L2Norm",
    "LargestK",
    "LeastSquares",
    "Linear",
    "LinfNorm",
    "Log",
    "LogSumExp",
    "Logistic",
    "Max",
    "MaxAffine",
    "Power",
    "Quadratic",
    "Smooth",
    "SquaredNorm",
]
