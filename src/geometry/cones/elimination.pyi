from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

class Elimination:
    m: int
    n: int
    rank: int
    n_equalities: int
    is_marginal: bool
    has_tiny_entries: bool
    def __init__(self, context: Context, A_ub: FloatArray, A_eq: FloatArray) -> None: ...
    def reduce(self) -> tuple[list[int], list[int], FloatArray]: ...
