from dcx._common.validation import FloatArray
from dcx._core.geometry.cones.exact_rows import ExactRows
from dcx._core.runtime.context import Context

class Basis:
    def __init__(self, context: Context, matrix: ExactRows) -> None: ...
    def reduce(self) -> tuple[list[int], list[int], FloatArray] | None: ...
