"""From a CVXPY problem to a graph of atoms, with its linear constraints set apart."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, NonPos, Zero
from scipy import sparse

from dcx._common.result import Result
from dcx._common.validation import FloatArray
from dcx._graph.model import Model
from dcx._graph.vector import Vector
from dcx.cvxpy._affine import AFFINE_RULES, from_gradient
from dcx.cvxpy._nonlinear import NONLINEAR_RULES
from dcx.cvxpy._operand import Operand, Untranslatable
from dcx.cvxpy._variables import Variables, limits

_RULES = AFFINE_RULES | NONLINEAR_RULES
_MAX_QUOTED = 80  # characters of an expression in a message

# Whether the problem wants an expression low, high or neither. One that is wanted both ways is translated twice,
# since the solver treats a kink that it pushes down and one that it pushes up differently.
_LOW, _HIGH, _LEVEL = 1, -1, 0


class Rows(NamedTuple):
    """lb <= values <= ub"""

    values: Vector
    lb: FloatArray
    ub: FloatArray

    @classmethod
    def stack(cls, parts: list["Rows"]) -> "Rows":
        lb, ub = (np.concatenate([np.empty(0), *(part[side] for part in parts)]) for side in (1, 2))
        return cls(Vector.stack([part.values for part in parts]), lb, ub)

    def only(self, chosen: Any) -> "Rows":
        return Rows(self.values[chosen], self.lb[chosen], self.ub[chosen])


class Translation:
    """A minimisation over one flat x.

    The model holds everything. `linear` repeats its linear constraints, apart from those that became its bounds.
    """

    def __init__(self, problem: Any) -> None:
        self.problem, self.variables = problem, Variables(problem.variables())
        self.model = Model(self.variables.n)
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self._known: dict[tuple[int, int], Operand] = {}
        self._place = "the objective"
        self.objective = self.sign * self._operand(problem.objective.expr, _LOW if self.sign > 0 else _HIGH).vector

        parts = []
        for i, constraint in enumerate(problem.constraints):
            self._place = f"constraints[{i}]"
            parts.append(self._rows(constraint))
        for variable in self.variables.variables:
            if (allowed := limits(variable)) is not None:
                parts.append(Rows(self.variables.operand(variable).vector, *allowed))
        rows = Rows.stack(parts)
        is_nonlinear = np.bincount(rows.values.rows, rows.values.columns >= self.model.n, rows.lb.size) > 0
        self.linear = self._without_bounds(rows.only(~is_nonlinear))
        if is_nonlinear.any():
            self.model.require(*rows.only(is_nonlinear))
        if self.linear.lb.size:
            self.model.require(*self.linear, reported=False)
        self.has_nonlinear_constraints = bool(is_nonlinear.any())

    def violation(self, result: Result) -> float:
        """The most by which the end of a solve breaks a translated constraint, each in its own units."""
        y, lb, ub = self.linear
        values = np.bincount(y.rows, y.values * result.x.ravel()[y.columns], len(y)) + y.offset
        return float(np.maximum(lb - values, values - ub).max(initial=result.maxcv))

    def _without_bounds(self, rows: Rows) -> Rows:
        """Make bounds of the rows in one variable, unless they would cross, and drop those that always hold."""
        y, lb, ub = rows.values.without_zeros(), rows.lb - rows.values.offset, rows.ub - rows.values.offset
        counts = np.bincount(y.rows, minlength=len(y))
        alone = counts[y.rows] == 1
        places, columns, factors = y.rows[alone], y.columns[alone], y.values[alone]
        edges = np.sort([lb[places] / factors, ub[places] / factors], axis=0) + 0.0
        low, high = self.model.low.copy(), self.model.high.copy()
        np.maximum.at(low, columns, edges[0])
        np.minimum.at(high, columns, edges[1])
        fits = low <= high
        self.model.low[fits], self.model.high[fits] = low[fits], high[fits]
        is_needed = np.where(counts == 0, (lb > 0) | (ub < 0), (lb > -np.inf) | (ub < np.inf))
        is_needed[places[fits[columns]]] = False
        return rows.only(is_needed)

    def _rows(self, constraint: Any) -> Rows:
        kind, arguments = type(constraint), constraint.args
        if kind is SOC:
            limit, cone = self._operand(arguments[0], _HIGH), self._operand(arguments[1], _LEVEL)
            values = self.model.norm(*cone.runs(constraint.axis)) - limit.vector
            return Rows(values, np.full(len(values), -np.inf), np.zeros(len(values)))
        if kind not in (Equality, Inequality, Zero, NonPos, NonNeg):
            raise self._refusal(f"a {kind.__name__} constraint", constraint)
        is_equality, zero = kind in (Equality, Zero), Operand((), constant=0.0)
        wishes = (_LEVEL, _LEVEL) if is_equality else (_HIGH,) if kind is NonNeg else (_LOW, _HIGH)
        sides = [self._operand(argument, wish) for argument, wish in zip(arguments, wishes, strict=False)]
        small, large = (zero, *sides) if kind is NonNeg else (*sides, zero)[:2]

        # A constant side becomes the limit, which may be infinite.
        shape, unlimited = constraint.shape, np.full(constraint.size, np.inf)
        if small.is_constant:
            lb = small.spread(shape).offset
            rows = Rows(large.spread(shape), lb, lb if is_equality else unlimited)
        else:
            values, limit_values = small.spread(shape), large.spread(shape)
            if not large.is_constant:
                values, limit_values = values - limit_values, zero.spread(shape)
            rows = Rows(values, limit_values.offset if is_equality else -unlimited, limit_values.offset)
        if (rows.lb == np.inf).any() or (rows.ub == -np.inf).any():
            raise ValueError(f"{self._place} has an infinite limit that no point can meet")
        return rows

    def _operand(self, root: Any, wish: int) -> Operand:
        """Translate each node after its arguments, and once however often it is used."""
        known, pending = self._known, [(root, wish, False)]
        while pending:
            node, wanted, is_ready = pending.pop()
            if (key := (id(node), wanted)) in known:
                continue
            inner = -wanted if type(node) is NegExpression else wanted
            if is_ready:
                known[key] = self._apply(node, [known[id(argument), inner] for argument in node.args])
            elif isinstance(node, cp.Variable):
                known[key] = self.variables.operand(node)
            elif node.is_constant():
                known[key] = self._constant(node)
            elif self._rule(node) is None:
                raise self._refusal(f"the atom {type(node).__name__}", node)
            else:
                pending.append((node, wanted, True))
                pending += [(argument, inner, False) for argument in node.args]
        return known[id(root), wish]

    @staticmethod
    def _rule(atom: Any) -> Any:
        kind = type(atom)
        if kind.__module__.startswith("cvxpy.") and kind.__name__ in _RULES:
            return _RULES[kind.__name__]
        return from_gradient if isinstance(atom, AffAtom) else None

    def _apply(self, atom: Any, arguments: list[Operand]) -> Operand:
        try:
            return Operand(atom.shape, self._rule(atom)(self.model, atom, *arguments))
        except Untranslatable as error:
            raise self._refusal(str(error), atom) from None

    def _constant(self, node: Any) -> Operand:
        value: Any = node.value if node.size else np.empty(node.shape)
        if value is None:
            names = ", ".join(parameter.name() for parameter in node.parameters() if parameter.value is None)
            raise cp.error.ParameterError(f"the parameter {names} in {self._place} has no value")
        if np.iscomplexobj(value):
            raise self._refusal("complex numbers (state the real and imaginary parts apart)", node)
        if np.isnan(value.tocoo().data if sparse.issparse(value) else np.asarray(value, float)).any():
            raise ValueError(f"{self._place} holds NaN")
        return Operand(node.shape, constant=value)

    def _refusal(self, what: str, node: Any) -> Exception:
        text = " ".join(str(node).split())
        text = text if len(text) <= _MAX_QUOTED else text[:_MAX_QUOTED] + "..."
        return cp.SolverError(f"dcx cannot translate {what} in {self._place}: {text}")
