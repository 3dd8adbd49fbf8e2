from collections.abc import Callable
from typing import Any

from dcx._common.validation import FloatArray
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.geometry.sets.outside import Watch
from dcx._core.geometry.sets.rows import Rows
from dcx._core.runtime.context import Context

class EmptySet(FeasibleSet):
    def __init__(self, context: Context, n: int) -> None: ...

class PolyhedralSet(FeasibleSet):
    rows: Rows
    has_inequality_rows: bool
    def __init__(
        self,
        context: Context,
        rows: Rows,
        make_solvers: Callable[[Rows, Watch], Any],
        list_rays: Callable[[FloatArray, int, Context], Any],
        max_rays: int,
        is_sparse: bool,
        is_large: bool,
    ) -> None: ...
    def limit_steps(self, count: int) -> None: ...
