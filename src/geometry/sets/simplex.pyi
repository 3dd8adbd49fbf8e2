from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.runtime.context import Context

class SimplexSet(FeasibleSet):
    total: float
    def __init__(self, context: Context, n: int, total: float) -> None: ...
