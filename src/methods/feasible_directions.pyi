from dcx._core.methods.method import Method
from dcx._core.methods.ruler import Ruler
from dcx._core.methods.segment import Segment

class FeasibleDirections(Method):
    def __init__(self, ruler: Ruler, segment: Segment, greedy: bool, eps: float, extrapolate: bool) -> None: ...
