from dcx._core.methods.method import Method
from dcx._core.methods.scales import Scales

class Relay(Method):
    def __init__(self, scales: Scales, first: Method, length: int, second: Method) -> None: ...
