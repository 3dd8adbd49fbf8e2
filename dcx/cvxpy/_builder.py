"""What the rules of translation build on: the model, and what else they add to the problem."""

from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector


class RunningSums(NamedTuple):
    """Auxiliary variables. Each row of `columns` holds the cumulative sums of a run of the terms."""

    columns: Indices
    terms: Vector


class Convention(NamedTuple):
    """values >= 0, which CVXPY reads into an atom that has a value on both sides."""

    atom: Any
    values: Vector


class Builder:
    """Affine expressions are translated first, and may add variables. The model is made once their number is known."""

    model: Model

    def __init__(self, n: int, is_nlp: bool) -> None:
        self.n, self.is_nlp = n, is_nlp
        self.running_sums: list[RunningSums] = []
        self.conventions: list[Convention] = []
        self.hides_convexity = False  # an atom that may be convex or concave was stated in terms that do not show it

    @property
    def takes_variables(self) -> bool:
        return not hasattr(self, "model")

    def add_running_sums(self, terms: Vector, length: int) -> Vector:
        self.running_sums.append(RunningSums(self.n + np.arange(len(terms)).reshape(-1, length), terms))
        self.n += len(terms)
        return Vector.of_columns(self.n - len(terms), len(terms))

    def definitions(self) -> list[Vector]:
        """What must be zero for the auxiliary variables to mean what they should."""
        rows = []
        for columns, terms in self.running_sums:
            earlier = columns[:, :-1].ravel()
            before = Vector(earlier + 1 - columns[0, 0], earlier, np.ones(earlier.size), np.zeros(len(terms)))
            rows.append(before + terms - Vector.of_columns(columns[0, 0], len(terms)))
        return rows

    def complete(self, x: FloatArray) -> None:
        """Set the auxiliary variables from the others."""
        for columns, terms in self.running_sums:
            x[columns] = value_at(terms, x).reshape(columns.shape).cumsum(axis=1)

    def sign(self, y: Vector) -> int:
        """1 or -1 if the bounds give all entries of y that sign, and otherwise 0."""
        if y.columns.max(initial=0) >= self.n:
            return 0
        return 1 if (self.model.least(y) >= 0).all() else -1 if (self.model.least(-y) >= 0).all() else 0


def value_at(y: Vector, x: FloatArray) -> FloatArray:
    """Of an affine y."""
    return np.bincount(y.rows, y.values * x[y.columns], len(y)) + y.offset
