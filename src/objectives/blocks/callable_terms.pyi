from collections.abc import Callable
from typing import Any

from dcx._core.objectives.blocks.term import Term
from dcx._validation import FloatArray, Shape

class CallableTerm(Term):
    def __init__(
        self,
        function: Callable[[FloatArray], float],
        gradient: Callable[[FloatArray], FloatArray],
        shape: Shape,
        *placement: Any,
    ) -> None: ...
