from typing import Any

from numpy.typing import NDArray

from dcx._common.validation import FloatArray

class Rows:
    n: int
    m: int
    entries: int
    contradictory: bool
    has_bounds: bool
    is_lopsided: bool
    def __init__(
        self,
        n: int,
        starts: NDArray[Any],
        index: NDArray[Any],
        values: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        low: FloatArray,
        high: FloatArray,
    ) -> None: ...
    def arrays(self) -> tuple[NDArray[Any], ...]: ...
    def simplex_total(self) -> float: ...
    def is_affine(self) -> bool: ...
    def violation(self, point: FloatArray) -> float: ...
