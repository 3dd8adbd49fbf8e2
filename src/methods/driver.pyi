from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.judge.scales import Scales
from dcx._core.methods.method import Method

class Solver:
    nit: int
    def __init__(
        self,
        scales: Scales,
        method: Method,
        maxiter: int = -1,
        observer: Callable[[FloatArray, float, int, int], None] | None = None,
        leaves_saddles: bool = False,
    ) -> None: ...
    def run(self, x0: FloatArray | None, x: FloatArray) -> tuple[float, int, int, int, int]: ...
    def run_many(
        self,
        starts: FloatArray | None,
        seed: int,
        first: int,
        x: FloatArray,
        fun: FloatArray,
        details: NDArray[np.intp],
        by_cuts: NDArray[np.intp] | None = None,
    ) -> int: ...
