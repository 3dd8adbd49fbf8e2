from dcx._core.judge.scales import Scales

class Boost:
    def __init__(
        self, scales: Scales, decrease: float = 1e-4, shrink: float = 0.25, grow: float = 2, first_step: float = 2
    ) -> None: ...
