from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.objectives.clustering.points import Points

def cells(points: Points, size: int) -> tuple[FloatArray, FloatArray]: ...

class Chunk:
    labels: NDArray[np.int32]
    distances: NDArray[np.float32]
    margins: NDArray[np.float32]
    unit: float
    def __init__(self, table: NDArray[Any], weights: FloatArray | None, centres: FloatArray) -> None: ...
    def sums(self, apart: NDArray[np.intp]) -> tuple[float, FloatArray, FloatArray]: ...
