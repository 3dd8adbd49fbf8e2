from dcx._common.validation import FloatArray
from dcx._core.geometry.cones.exact_rows import ExactRows
from dcx._core.runtime.context import Context

class Enumeration:
    def __init__(
        self, context: Context, matrix: ExactRows, rows: list[int], n_equalities: int, max_rays: int, max_held: int
    ) -> None: ...
    def advance(self, work: float) -> int: ...
    def rays(self) -> FloatArray: ...
