import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

class Exchange:
    def __init__(
        self,
        context: Context,
        rows: FloatArray,
        known: NDArray[np.intp],
        diagonal: FloatArray,
        linear: FloatArray,
        low: FloatArray,
        high: FloatArray,
        n_counted: int,
        k: int,
        x: FloatArray,
    ) -> None: ...
    def move_to_best_support(self) -> bool: ...
    def search(self, patience: int, work: float) -> FloatArray: ...
    def exchanges(self) -> tuple[NDArray[np.intp], FloatArray]: ...
