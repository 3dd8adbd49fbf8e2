from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

def distances(context: Context, a: FloatArray, b: FloatArray | None, out: FloatArray) -> None: ...
