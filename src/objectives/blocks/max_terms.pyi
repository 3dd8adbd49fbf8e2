from typing import Any

from dcx._core.objectives.blocks.expression import Expression
from dcx._core.objectives.blocks.term import Term

class LargestTerm(Term):
    def __init__(self, two_sided: bool, *placement: Any) -> None: ...

class MaxTerm(Term):
    def __init__(self, expressions: list[Expression], *placement: Any) -> None: ...
