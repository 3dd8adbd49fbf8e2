from dcx._core.geometry.sets.rows import Rows
from dcx._core.runtime.context import Context

def factor_work(context: Context, rows: Rows) -> float: ...
