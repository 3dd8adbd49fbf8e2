from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray

def condense(
    square: NDArray[Any], condensed: FloatArray, weights: FloatArray | None, n_threads: int
) -> tuple[float, int, int]: ...
def survey(values: FloatArray, weights: FloatArray | None) -> tuple[float, int, int]: ...
def components(n: int, weights: FloatArray) -> NDArray[np.intp]: ...
