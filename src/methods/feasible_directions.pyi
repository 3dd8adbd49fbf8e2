from dcx._core.methods.line_search import LineSearch
from dcx._core.methods.method import Method
from dcx._core.methods.scales import Scales

class FeasibleDirections(Method):
    def __init__(
        self, scales: Scales, line_search: LineSearch, greedy: bool, eps: float, extrapolate: bool
    ) -> None: ...
