from dcx._core.judge.scales import Scales
from dcx._core.methods.method import Method

class PiecewiseDCA(Method):
    def __init__(self, scales: Scales, eps: float, proximal: float) -> None: ...
