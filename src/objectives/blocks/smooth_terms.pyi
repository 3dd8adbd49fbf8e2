from typing import Any

from dcx._common.validation import FloatArray
from dcx._core.objectives.blocks.matrix import Matrix
from dcx._core.objectives.blocks.term import Term

class SquaresTerm(Term): ...

class FormTerm(Term):
    def __init__(self, form: Matrix, *placement: Any) -> None: ...

class HuberTerm(Term):
    def __init__(self, delta: float, *placement: Any) -> None: ...

class LogisticTerm(Term):
    def __init__(self, signs: FloatArray, *placement: Any) -> None: ...

class RootTerm(Term):
    def __init__(self, p: float, factor: FloatArray, edge: FloatArray, *placement: Any) -> None: ...
