"""One walk over a CVXPY problem's expressions. Asking CVXPY about each node would cost more than translating it."""

from enum import IntEnum
from functools import cache
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import BinaryOperator, DivExpression
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.leaf import Leaf


class Degree(IntEnum):
    CONSTANT = 0
    AFFINE = 1
    NONLINEAR = 2


class _Sort(IntEnum):
    """How the degree of a node follows from those of its arguments."""

    VARIABLE, DATA, LINEAR, BILINEAR, QUOTIENT, CURVED, FOREIGN = range(7)


@cache
def _sort_of(kind: type) -> _Sort:
    if issubclass(kind, Leaf):
        return _Sort.VARIABLE if issubclass(kind, cp.Variable) else _Sort.DATA
    if not issubclass(kind, Atom):
        return _Sort.FOREIGN
    if not issubclass(kind, AffAtom) or kind.__name__ == "cumprod":
        return _Sort.CURVED
    if issubclass(kind, DivExpression):
        return _Sort.QUOTIENT
    return _Sort.BILINEAR if issubclass(kind, BinaryOperator) else _Sort.LINEAR


class Tree:
    """The objective is part 0, and constraint i is part i + 1."""

    def __init__(self, problem: Any) -> None:
        self.degrees: dict[int, Degree] = {}  # by the id of each node
        self.variables: list[Any] = []  # in the order of problem.variables()
        #: For each part, the atoms that no earlier part holds, each after its arguments. Constant ones are left out.
        self.atoms = [self._walk(part.args) for part in (problem.objective, *problem.constraints)]

    def degree(self, nodes: list[Any]) -> Degree:
        return max([self.degrees[id(node)] for node in nodes], default=Degree.CONSTANT)

    def _walk(self, roots: list[Any]) -> list[Any]:
        degrees, atoms, pending = self.degrees, [], [(root, False) for root in reversed(roots)]
        while pending:
            node, is_ready = pending.pop()
            if is_ready:
                degrees[id(node)] = degree = _degree_of(node, [degrees[id(argument)] for argument in node.args])
                if degree:
                    atoms.append(node)
            elif id(node) in degrees:
                continue
            elif (sort := _sort_of(type(node))) is _Sort.VARIABLE:  # type: ignore[arg-type]
                degrees[id(node)] = Degree.AFFINE
                self.variables.append(node)
            elif sort is _Sort.DATA:
                degrees[id(node)] = Degree.CONSTANT
            elif sort is _Sort.FOREIGN:
                degrees[id(node)] = Degree.NONLINEAR
                atoms.append(node)
            else:
                pending.append((node, True))
                pending += [(argument, False) for argument in reversed(node.args)]
        return atoms


def _degree_of(atom: Any, inner: list[Degree]) -> Degree:
    highest, sort = max(inner, default=Degree.NONLINEAR), _sort_of(type(atom))  # type: ignore[arg-type]
    if not highest or 0 in atom.shape:
        return Degree.CONSTANT
    if sort is _Sort.CURVED or (sort is _Sort.BILINEAR and all(inner)) or (sort is _Sort.QUOTIENT and inner[1]):
        return Degree.NONLINEAR
    return highest
