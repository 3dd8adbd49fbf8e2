from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dcx._core.objectives.graph.graph import Graph

class Multipliers:
    nit: int
    slack: float
    is_convex: bool
    dual_array: NDArray[np.float64]
    def __init__(
        self,
        graph: Graph,
        tol: float,
        dual_tol: float,
        maxiter: int = ...,
        observer: Callable[[NDArray[np.float64], float, int], None] | None = ...,
    ) -> None: ...
    def run(
        self, x: NDArray[np.float64], stiffness: float, ceiling: float = ..., seeks_feasibility: bool = ...
    ) -> tuple[int, int, float, float]: ...
    def begin(self, seed: int, stream: int) -> None: ...
    def resume(self, nfev: int) -> None: ...
    @property
    def is_stopped(self) -> bool: ...
    def hold(self, node: int, piece: NDArray[np.float64]) -> None: ...
