from dcx._common.validation import FloatArray
from dcx._core.objectives.blocks.matrix import Matrix
from dcx._core.runtime.context import Context

class Term:
    def __init__(
        self, context: Context, n: int, weight: float, in_h: bool, matrix: Matrix | None, offset: FloatArray | None
    ) -> None: ...
