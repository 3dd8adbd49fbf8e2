from dcx._core.methods.method import Method
from dcx._core.methods.scales import Scales

class PiecewiseDCA(Method):
    def __init__(self, scales: Scales, eps: float, proximal: float) -> None: ...
