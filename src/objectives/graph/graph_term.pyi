from typing import Any

from dcx._core.objectives.blocks.term import Term
from dcx._core.objectives.graph.graph import Graph

class GraphTerm(Term):
    def __init__(self, graph: Graph, *placement: Any) -> None: ...
