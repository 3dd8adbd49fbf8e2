from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.objectives.scaling.pairs import Pairs
from dcx._core.runtime.context import Context

def find_levels(
    values: FloatArray, weights: FloatArray | None, order: NDArray[np.intp], tolerance: float
) -> tuple[NDArray[np.int32], FloatArray, FloatArray]: ...

class OrdinalPairs(Pairs):
    def __init__(
        self,
        context: Context,
        n: int,
        dim: int,
        levels: NDArray[np.int32],
        level_weights: FloatArray,
        weights: FloatArray | None,
        shift: int,
        graph: Any = None,
    ) -> None: ...
    def regress(self, x: FloatArray) -> tuple[float, float, NDArray[np.intp], FloatArray]: ...
