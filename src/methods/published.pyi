from dcx._core.judge.scales import Scales
from dcx._core.methods.method import Method

class PublishedDCA(Method):
    def __init__(
        self,
        scales: Scales,
        critical_tol: float,
        boost: tuple[float, float, float, float] | None = None,
        poll: tuple[float, float, float] | None = None,
        coordinates: bool = True,
    ) -> None: ...
