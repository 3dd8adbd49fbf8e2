from enum import IntEnum
from typing import Any

from dcx._core.runtime.context import Context

class Purpose(IntEnum):
    POINT = 0
    CORRECTION = 1
    CONE = 2

class EmptySetError(Exception): ...
class Stopped(Exception): ...

class Watch:
    def __init__(self, context: Context) -> None: ...
    def check(self) -> None: ...
    def interrupt_highs(self, kind: int, message: str, progress: Any, reply: Any, data: None) -> None: ...
