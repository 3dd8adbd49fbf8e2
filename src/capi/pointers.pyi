from dcx._common.validation import FloatArray
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context

class CompiledFunction:
    def __init__(self, capsule: object, owner: object, name: str) -> None: ...
    def __call__(self, x: FloatArray) -> FloatArray: ...

class PointerObjective(Objective):
    def __init__(self, context: Context, n: int, functions: tuple[object, ...] | None = None) -> None: ...
