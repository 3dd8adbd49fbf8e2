"""A model as a problem that `minimize`, `multistart` and `certify` accept."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.problem import BaseProblem
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.program import FIRST_STIFFNESS, Kind, Program
from dcx._graph.vector import Indices, Vector


class ModelProblem(BaseProblem):
    """Minimise `objective` under the model's own bounds and constraints. The model must not change afterwards."""

    _public_module = __name__

    def __init__(self, model: Model, objective: Vector, stiffnesses: tuple[float, ...] = (FIRST_STIFFNESS,)) -> None:
        self.model, self.objective, self.stiffnesses = model, objective, stiffnesses
        self._shape = (model.n,)

    @cached_property
    def program(self) -> Program:
        return self.model.finish(self.objective)._replace(stiffnesses=self.stiffnesses)

    @property
    def _entries(self) -> int:
        return self.program.on_x[2].size

    def with_stiffnesses(self, stiffnesses: tuple[float, ...]) -> "ModelProblem":
        twin = ModelProblem(self.model, self.objective, stiffnesses)
        twin.program = self.program._replace(stiffnesses=stiffnesses)
        return twin

    def limits(self) -> tuple[Indices, Any]:
        """The program's nodes for the limits other than bounds, and which of them are not linear."""
        program, model = self.program, self.model
        limits = np.flatnonzero(program.kinds == Kind.LIMIT)[: model.n_constraints + model.n_implied]
        return limits, np.diff(program.on_nodes[0])[program.starts[limits]] > 0

    def matrices(self) -> tuple[Any, Any]:
        """Those of the program, in the model's own units."""
        starts, columns, values = self.program.on_x
        return self.program._replace(on_x=(starts, columns, values / self.program.units[columns])).matrices()

    def __call__(self, x: ArrayLike) -> float:
        return Graph(Context(), self.program)(np.ravel(self._as_point(x, "x")) / self.program.units)

    def _state(self) -> dict[str, Any]:
        return {"model": self.model, "objective": self.objective, "stiffnesses": self.stiffnesses}
