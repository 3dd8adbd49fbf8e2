import numpy as np
from numpy.typing import NDArray

from dcx._core.geometry.sets.rows import Rows
from dcx._core.judge.descent_test import DescentTest
from dcx._core.judge.scales import Scales

class ProximalBundle:
    def __init__(self, scales: Scales, rows: Rows | None, capacity: int, strict: bool) -> None: ...
    def certify(self, poll: DescentTest, direction: NDArray[np.float64]) -> tuple[int, float]: ...
