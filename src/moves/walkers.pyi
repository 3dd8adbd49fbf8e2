import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

class Walkers:
    def __init__(
        self,
        context: Context,
        starts: NDArray[np.intp] | None,
        columns: NDArray[np.intp] | None,
        values: FloatArray,
        diagonal: FloatArray,
        linear: FloatArray,
        count: int,
        n_threads: int,
    ) -> None: ...
    def walk(self, steps: int) -> None: ...
    def take_best(self, task: int) -> tuple[FloatArray, float]: ...
