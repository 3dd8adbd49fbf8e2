from dcx._core.geometry.cones.matrix import Matrix
from dcx._core.runtime.context import Context
from dcx._validation import FloatArray

class Basis:
    def __init__(self, context: Context, matrix: Matrix) -> None: ...
    def reduce(self) -> tuple[list[int], list[int], FloatArray] | None: ...
