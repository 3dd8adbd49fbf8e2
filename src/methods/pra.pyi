from dcx._core.methods.method import Method
from dcx._core.methods.ruler import Ruler

class PiecewiseDCA(Method):
    def __init__(self, ruler: Ruler, eps: float, proximal: float) -> None: ...
