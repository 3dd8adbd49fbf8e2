from collections.abc import Callable
from typing import Any

from dcx._common.validation import FloatArray, Shape
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context

NAMES: tuple[str, ...]

_Function = Callable[[FloatArray], Any]

class CallableObjective(Objective):
    def __init__(
        self,
        context: Context,
        shape: Shape,
        g: _Function,
        h: _Function | None,
        grad_g: _Function | None,
        subgrad_h: _Function | None,
        argmin: _Function | None,
    ) -> None: ...
