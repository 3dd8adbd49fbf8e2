from dcx._core.judge.scales import Scales
from dcx._core.methods.line_search import LineSearch

class Poll:
    def __init__(self, scales: Scales, line_search: LineSearch, coordinates: bool = True) -> None: ...
