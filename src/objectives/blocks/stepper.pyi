from collections.abc import Callable

from dcx._common.validation import FloatArray
from dcx._core.objectives.blocks.expression import Expression, Stepper

class ModelStepper(Stepper):
    def __init__(
        self, expression: Expression, published: bool, factorize: Callable[[], FloatArray | None] | None
    ) -> None: ...
