from typing import Any

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

MAX_DIM: int

class Pairs:
    def __init__(
        self, context: Context, n: int, dim: int, targets: FloatArray, weights: FloatArray | None, graph: Any = None
    ) -> None: ...
    def summary(self) -> tuple[float, FloatArray]: ...
    def set_sums(self, total: float, row_weights: FloatArray) -> None: ...
