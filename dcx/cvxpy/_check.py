"""The objective and the constraints at a point, by CVXPY's own atoms, so that a mistranslation cannot pass."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from dcx.cvxpy._constraints import TOLERANCE
from dcx.cvxpy._operand import dense
from dcx.cvxpy._translation import Translation

# More than the tolerance is allowed where large terms cancel: this share of the largest.
_CANCELLATION = 1e-8


class Miss(NamedTuple):
    """A constraint that is broken by more than the tolerance."""

    place: int
    amount: float


class Check:
    """It does what ``expression.value`` does, but evaluates a shared node once, and sets no variable."""

    def __init__(self, translation: Translation, values: dict[int, Any], at_kinks: bool = False) -> None:
        """`at_kinks` takes quad_over_lin to be 0 where both its arguments nearly are, as their ratio is then noise."""
        self._translation, tree = translation, translation.tree
        self._known = {id(variable): values[variable.id] for variable in tree.variables}
        with np.errstate(all="ignore"):
            for atoms in tree.atoms:
                for atom in atoms:
                    arguments = [self.value(argument) for argument in atom.args]
                    if at_kinks and isinstance(atom, cp.quad_over_lin) and abs(arguments[1]) <= TOLERANCE:
                        arguments = [_snapped(argument) for argument in arguments]
                    self._known[id(atom)] = _evaluate(atom, arguments)

    def value(self, node: Any) -> Any:
        if id(node) not in self._known:
            self._known[id(node)] = np.empty(node.shape) if 0 in node.shape else node.value
        return self._known[id(node)]

    def agrees(self, expression: Any, claimed: float) -> bool:
        value = dense(self.value(expression)).item()
        error = 0.0 if value == claimed else abs(value - claimed)
        return error <= TOLERANCE * max(abs(claimed), 1.0) or error <= _CANCELLATION * self._largest([expression])

    def worst_miss(self) -> Miss | None:
        misses = []
        for place, stated in self._translation.stated.items():
            constraint = self._translation.problem.constraints[place]
            small, large = stated.form.sides(constraint, *(dense(self.value(side)) for side in constraint.args))
            excess = np.abs(small - large) if stated.form.is_equality else small - large
            if (excess <= TOLERANCE).all():
                continue
            allowed = TOLERANCE * np.maximum(np.minimum(np.abs(small), np.abs(large)), 1.0)
            if not (excess <= np.maximum(allowed, _CANCELLATION * self._largest(constraint.args))).all():
                misses.append(Miss(place, float(np.nan_to_num(excess, nan=np.inf).max())))
        return max(misses, key=lambda miss: miss.amount, default=None)

    def _largest(self, roots: list[Any]) -> float:
        """The largest finite magnitude of any variable part of these expressions, which have been evaluated."""
        largest, pending, seen = 0.0, list(roots), set()
        while pending:
            if id(node := pending.pop()) not in seen and self._translation.tree.degrees[id(node)]:
                seen.add(id(node))
                sizes = np.abs(dense(self._known[id(node)]))
                largest = max(largest, sizes.max(initial=0.0, where=sizes < np.inf))
                pending += node.args
        return largest


def _snapped(value: Any) -> Any:
    return np.where(np.abs(dense(value)) <= TOLERANCE, 0.0, dense(value))


def _evaluate(atom: Any, arguments: list[Any]) -> Any:
    value = atom.numeric(arguments)
    if getattr(value, "shape", ()) != atom.shape and np.size(value) == atom.size:  # upper_tri, for one, drops an axis
        value = np.reshape(value, atom.shape)
    if isinstance(atom, AffAtom) or np.isfinite(value).all():
        return value
    # A domain such as that of sqrt(1 - x - y) is a constraint, and like the others is met only to the tolerance.
    at_edge = np.reshape(atom.numeric([_snapped(argument) for argument in arguments]), atom.shape)
    if isinstance(atom, cp.quad_over_lin):  # it is 0 where both arguments are
        at_edge = np.nan_to_num(at_edge, posinf=np.inf)
    return np.where(np.isfinite(value), value, at_edge)
