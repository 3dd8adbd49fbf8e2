from typing import Any

from dcx._common.validation import FloatArray

class Matrix:
    array: Any
    rows: int
    columns: int
    total_squares: float
    column_norms: FloatArray
    spread: float
    def __init__(self, array: Any) -> None: ...

def by_columns(array: FloatArray) -> FloatArray: ...
