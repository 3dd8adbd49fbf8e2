from dcx._common.validation import FloatArray
from dcx._core.judge.scales import Scales

class DescentTest:
    finding: int
    def __init__(self, scales: Scales, strict: bool, coordinates: bool = True) -> None: ...
    def certify(self, x: FloatArray, direction: FloatArray) -> tuple[int, float, int, float]: ...
