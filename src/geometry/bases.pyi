from dcx._common.validation import FloatArray
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.runtime.context import Context

class MinimalBasis(FeasibleSet):
    def __init__(self, context: Context, n: int) -> None: ...

class RegularBasis(FeasibleSet):
    def __init__(self, context: Context, n: int) -> None: ...

class GivenBasis(FeasibleSet):
    def __init__(self, context: Context, n: int, rows: FloatArray) -> None: ...
