from dcx._core.judge.scales import Scales

class LineSearch:
    def __init__(self, scales: Scales, grid: int, longest: float = ...) -> None: ...

class MajorisedLineSearch(LineSearch):
    def __init__(self, scales: Scales, grid: int, longest: float, lipschitz: float) -> None: ...
