from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.objectives.objective import Objective

class Scales:
    def __init__(self, objective: Objective, feasible: FeasibleSet, tol: float) -> None: ...
