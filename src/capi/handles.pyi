from collections.abc import Callable
from typing import Any

API_VERSION: int
COMPILER: str

def export(assembler: Callable[..., Any]) -> object: ...
