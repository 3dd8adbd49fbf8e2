from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

class Group(IntEnum):
    INEQUALITY = -1
    EQUALITY = -2
    UNUSED = -3

class Outcome(IntEnum):
    SOLVED = 0
    INFEASIBLE = 1
    STALLED = 2

class QuadraticProgram:
    n: int
    capacity: int
    n_maxima: int
    pivots: int
    step: NDArray[np.float64]
    weights: NDArray[np.float64]
    def __init__(self, n: int, capacity: int, n_maxima: int | None = None) -> None: ...
    def solve_for(
        self,
        q: NDArray[np.float64],
        rows: NDArray[np.float64],
        limits: NDArray[np.float64],
        groups: NDArray[np.intp],
        totals: NDArray[np.float64],
    ) -> int: ...
