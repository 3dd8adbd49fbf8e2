from dcx._core.methods.method import Method
from dcx._core.methods.ruler import Ruler

class PublishedDCA(Method):
    def __init__(
        self,
        ruler: Ruler,
        critical_tol: float,
        boost: tuple[float, float, float, float] | None = None,
        poll: tuple[float, float, float] | None = None,
        coordinates: bool = True,
    ) -> None: ...
