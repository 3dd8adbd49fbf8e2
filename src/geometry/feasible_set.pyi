from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

class FeasibleSet:
    n: int
    is_box: bool
    is_sparse: bool
    is_whole_space: bool
    def __init__(
        self, context: Context, n: int, low: FloatArray | None = None, high: FloatArray | None = None
    ) -> None: ...
