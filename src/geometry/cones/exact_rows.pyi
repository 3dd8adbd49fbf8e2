from dcx._common.validation import FloatArray

def primitive_rows(array: FloatArray) -> list[tuple[int, ...]]: ...

class ExactRows:
    m: int
    n: int
    minor_bits: int
    def __init__(self, rows: list[tuple[int, ...]], n: int) -> None: ...
