from dcx._core.methods.method import Method
from dcx._core.methods.scales import Scales

class PublishedDCA(Method):
    def __init__(
        self,
        scales: Scales,
        critical_tol: float,
        boost: tuple[float, float, float, float] | None = None,
        poll: tuple[float, float, float] | None = None,
        coordinates: bool = True,
    ) -> None: ...
