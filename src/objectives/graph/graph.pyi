from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcx._core.runtime.context import Context

class Graph:
    n: int
    is_convex: bool
    arguments: NDArray[np.float64]
    partials: NDArray[np.float64]
    def __init__(self, context: Context, program: Any) -> None: ...
    def __call__(self, x: NDArray[np.float64]) -> float: ...
    @property
    def roles(self) -> NDArray[np.intp]: ...
    def find_gradient(self) -> NDArray[np.float64]: ...
    def find_adjoints(self) -> NDArray[np.float64]: ...
