import numpy as np
from numpy.typing import NDArray

from dcx._core.objectives.graph.graph import Graph

class Curvature:
    def __init__(self, graph: Graph) -> None: ...
    def inspect(self, x: NDArray[np.float64], softness: float, shift: float, b: NDArray[np.float64]) -> float: ...
