from dcx._core.methods.ruler import Ruler

class Boost:
    def __init__(
        self, ruler: Ruler, decrease: float = 1e-4, shrink: float = 0.25, grow: float = 2, first_step: float = 2
    ) -> None: ...
