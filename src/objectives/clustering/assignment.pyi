import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.objectives.clustering.points import Points
from dcx._core.runtime.context import Context

def assign(
    context: Context, points: Points, centres: FloatArray, tally: bool
) -> tuple[NDArray[np.int32], FloatArray, FloatArray | None, FloatArray | None]: ...
