from dcx._core.judge.scales import Scales
from dcx._core.methods.method import Method

class Relay(Method):
    def __init__(self, scales: Scales, first: Method, length: int, second: Method) -> None: ...
