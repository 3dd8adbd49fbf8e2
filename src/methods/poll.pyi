from dcx._core.methods.ruler import Ruler
from dcx._core.methods.segment import Segment

class Poll:
    def __init__(self, ruler: Ruler, segment: Segment, coordinates: bool = True) -> None: ...
