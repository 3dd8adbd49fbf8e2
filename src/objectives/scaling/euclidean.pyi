from dcx._core.runtime.context import Context
from dcx._validation import FloatArray

def distances(context: Context, a: FloatArray, b: FloatArray | None, out: FloatArray) -> None: ...
