from typing import Any

from dcx._common.validation import FloatArray

class Matrix:
    array: Any
    rows: int
    columns: int
    total_squares: float
    def __init__(self, array: Any) -> None: ...

def by_columns(array: FloatArray) -> FloatArray: ...
