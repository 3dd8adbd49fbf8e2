from dcx._core.methods.line_search import LineSearch
from dcx._core.methods.scales import Scales

class Poll:
    def __init__(self, scales: Scales, line_search: LineSearch, coordinates: bool = True) -> None: ...
