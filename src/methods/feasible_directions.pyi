from dcx._core.judge.scales import Scales
from dcx._core.methods.line_search import LineSearch
from dcx._core.methods.method import Method

class FeasibleDirections(Method):
    def __init__(
        self, scales: Scales, line_search: LineSearch, greedy: bool, eps: float, extrapolate: bool
    ) -> None: ...
