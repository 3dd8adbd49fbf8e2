from dcx._core.objectives.objective import Objective
from dcx._core.objectives.scaling.pairs import Pairs

class Stress(Objective):
    pairs: Pairs
    def __init__(
        self,
        pairs: Pairs,
        mean_weight: float,
        has_missing: bool,
        published: bool,
        landmarks: int,
        restarts: int,
        finalists: int,
        probes: int,
        least_gain: float,
        tolerance: float,
        restarts_from_x0: bool,
    ) -> None: ...
