from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx.problems._pair_table import Table
from dcx.problems._scaling import Effort

class Stress(Objective):
    def __init__(self, context: Context, table: Table, dim: int, plan: Effort, published: bool) -> None: ...
