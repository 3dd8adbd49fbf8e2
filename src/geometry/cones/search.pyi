from dcx._core.geometry.cones.matrix import Matrix
from dcx._core.runtime.context import Context
from dcx._validation import FloatArray

class Search:
    def __init__(
        self, context: Context, matrix: Matrix, rows: list[int], n_equalities: int, max_rays: int, max_held: int
    ) -> None: ...
    def advance(self, work: float) -> int: ...
    def rays(self) -> FloatArray: ...
