from dcx._core.methods.method import Method
from dcx._core.methods.ruler import Ruler

class Relay(Method):
    def __init__(self, ruler: Ruler, first: Method, length: int, second: Method) -> None: ...
