from dcx._core.methods.boost import Boost
from dcx._core.methods.method import Method
from dcx._core.methods.poll import Poll
from dcx._core.methods.scales import Scales

class BoostedDCA(Method):
    def __init__(
        self,
        scales: Scales,
        critical_tol: float,
        boost: Boost | None = None,
        poll: Poll | None = None,
        explores: bool = False,
    ) -> None: ...
