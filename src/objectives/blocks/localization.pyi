from dcx._common.validation import FloatArray
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context

class Localization(Objective):
    def __init__(
        self,
        context: Context,
        sensors: FloatArray,
        ranges: FloatArray,
        weights: FloatArray,
        landmarks: FloatArray,
        length: float,
        published: bool,
    ) -> None: ...

def squared_range_multiplier(spreads: FloatArray, pulls: FloatArray, floor: float) -> float: ...
