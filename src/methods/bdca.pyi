from dcx._core.judge.scales import Scales
from dcx._core.methods.boost import Boost
from dcx._core.methods.method import Method
from dcx._core.methods.poll import Poll

class BoostedDCA(Method):
    model: object
    def __init__(
        self,
        scales: Scales,
        critical_tol: float,
        boost: Boost | None = None,
        poll: Poll | None = None,
        explores: bool = False,
    ) -> None: ...
