from dcx._core.methods.ruler import Ruler

class Segment:
    def __init__(self, ruler: Ruler, grid: int, longest: float = ...) -> None: ...

class MajorisedSegment(Segment):
    def __init__(self, ruler: Ruler, grid: int, longest: float, lipschitz: float) -> None: ...
