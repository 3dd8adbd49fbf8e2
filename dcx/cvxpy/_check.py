"""The objective and the constraints at a point, by CVXPY's own atoms, so that a mistranslation cannot pass."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, NonPos, Zero

from dcx.cvxpy._operand import dense

#: The error that is allowed in a value of size one, or relative to a larger one.
TOLERANCE = 1e-6
# More is allowed where large terms cancel: this share of the largest.
_CANCELLATION = 1e-8


class Miss(NamedTuple):
    """A constraint that is broken by more than the tolerance."""

    place: int
    amount: float


class Check:
    """It does what ``expression.value`` does, but evaluates a shared node once, and sets no variable."""

    def __init__(self, values: dict[int, Any]) -> None:
        self._of_variables = values
        self._known: dict[int, Any] = {}

    def value(self, root: Any) -> Any:
        known, pending = self._known, [(root, False)]
        with np.errstate(all="ignore"):
            while pending:
                node, is_ready = pending.pop()
                if is_ready:
                    known[id(node)] = _evaluate(node, [known[id(argument)] for argument in node.args])
                elif id(node) in known:
                    continue
                elif isinstance(node, cp.Variable):
                    known[id(node)] = self._of_variables[node.id]
                elif node.is_constant():
                    known[id(node)] = node.value
                else:
                    pending += [(node, True), *((argument, False) for argument in node.args)]
        return known[id(root)]

    def agrees(self, expression: Any, claimed: float) -> bool:
        value = dense(self.value(expression)).item()
        error = 0.0 if value == claimed else abs(value - claimed)
        return error <= TOLERANCE * max(abs(claimed), 1.0) or error <= _CANCELLATION * self._largest([expression])

    def worst_miss(self, constraints: list[Any]) -> Miss | None:
        misses = []
        for place, constraint in enumerate(constraints):
            small, large = self._sides(constraint)
            excess = np.abs(small - large) if isinstance(constraint, Equality | Zero) else small - large
            if (excess <= TOLERANCE).all():
                continue
            allowed = TOLERANCE * np.maximum(np.minimum(np.abs(small), np.abs(large)), 1.0)
            if not (excess <= np.maximum(allowed, _CANCELLATION * self._largest(constraint.args))).all():
                misses.append(Miss(place, float(np.nan_to_num(excess, nan=np.inf).max())))
        return max(misses, key=lambda miss: miss.amount, default=None)

    def _sides(self, constraint: Any) -> tuple[Any, Any]:
        """The side that should be the smaller, and the other."""
        first, *others = (dense(self.value(argument)) for argument in constraint.args)
        if isinstance(constraint, SOC):
            return np.linalg.norm(np.atleast_1d(others[0]), axis=constraint.axis), first
        if isinstance(constraint, NonNeg):
            return 0.0, first
        assert isinstance(constraint, Equality | Inequality | Zero | NonPos)
        return first, others[0] if others else 0.0

    def _largest(self, roots: list[Any]) -> float:
        """The largest finite magnitude of any variable part of these expressions, which have been evaluated."""
        largest, pending, seen = 0.0, list(roots), set()
        while pending:
            if id(node := pending.pop()) not in seen and not node.is_constant():
                seen.add(id(node))
                sizes = np.abs(dense(self._known[id(node)]))
                largest = max(largest, sizes.max(initial=0.0, where=sizes < np.inf))
                pending += node.args
        return largest


def _evaluate(atom: Any, arguments: list[Any]) -> Any:
    value = atom.numeric(arguments)
    if np.shape(value) != atom.shape and np.size(value) == atom.size:  # upper_tri, for one, drops an axis
        value = np.reshape(value, atom.shape)
    if isinstance(atom, AffAtom) or np.isfinite(value).all():
        return value
    if isinstance(atom, cp.quad_over_lin) and np.abs(arguments[0]).max() <= TOLERANCE:
        return np.zeros(atom.shape)
    # A domain such as that of sqrt(1 - x - y) is a constraint, and like the others is met only to the tolerance.
    first = dense(arguments[0])
    return atom.numeric([np.where((first < 0) & (first >= -TOLERANCE), 0.0, first), *arguments[1:]])
