from dcx._common.validation import FloatArray
from dcx._core.objectives.blocks.term import Term
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context

class Separable:
    def __init__(
        self,
        constant: float,
        linear: FloatArray | None,
        g_squares: float,
        h_squares: float,
        g_abs: float,
        l1: FloatArray | None,
        h_abs: float,
        h_huber: float,
        delta: float,
    ) -> None: ...

class Stepper: ...

class Expression(Objective):
    stepper: Stepper | None
    explorer: Stepper | None
    def __init__(self, context: Context, n: int, features: int, separable: Separable, terms: list[Term]) -> None: ...
    def value_and_gradient(self, z: FloatArray, gradient: FloatArray) -> float: ...
