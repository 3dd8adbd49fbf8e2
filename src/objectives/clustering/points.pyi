from typing import Any

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

class Points:
    variance: float
    total_weight: float
    def __init__(
        self,
        context: Context,
        matrix: Any,
        rows: Any = None,
        weights: FloatArray | None = None,
        near: FloatArray | None = None,
        mapped: bool = False,
    ) -> None: ...
    def merged(self, context: Context) -> Points: ...

def multiply_adds(rounds: int, single: bool) -> float: ...
