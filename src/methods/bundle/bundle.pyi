from collections.abc import Callable

from dcx._core.judge.scales import Scales
from dcx._core.methods.bundle.proximal import ProximalBundle
from dcx._core.methods.method import Method

class Bundle(Method):
    def __init__(
        self,
        scales: Scales,
        smooth: Method,
        model: object,
        make_cuts: Callable[[], ProximalBundle],
        expects_kinks: bool,
    ) -> None: ...
    def prepare(self) -> None: ...
