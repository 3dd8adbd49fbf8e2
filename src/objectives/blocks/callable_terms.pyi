from collections.abc import Callable
from typing import Any

from dcx._common.validation import FloatArray, Shape
from dcx._core.objectives.blocks.term import Term

class CallableTerm(Term):
    def __init__(
        self,
        function: Callable[[FloatArray], Any],
        gradient: Callable[[FloatArray], Any],
        names: tuple[str, str],
        shape: Shape,
        *placement: Any,
    ) -> None: ...
