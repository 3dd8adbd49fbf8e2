from typing import Any

from dcx._core.runtime.context import Context

class InteriorWatch:
    is_at_rounding: bool
    def __init__(self, context: Context) -> None: ...
    def __call__(self, progress: Any) -> bool: ...
