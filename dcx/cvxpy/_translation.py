"""From a CVXPY problem to a graph of atoms."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.unary_operators import NegExpression
from scipy import sparse

from dcx._common.result import Result
from dcx._graph.model import Model
from dcx._graph.pruning import prune
from dcx.cvxpy._affine import AFFINE_RULES, Rule, from_gradient
from dcx.cvxpy._builder import Builder, value_at
from dcx.cvxpy._constraints import HIGH, LOW, Form, form_of
from dcx.cvxpy._limits import Limits, Rows
from dcx.cvxpy._nonlinear import NONLINEAR_RULES
from dcx.cvxpy._operand import Operand, Untranslatable
from dcx.cvxpy._tree import Degree, Tree
from dcx.cvxpy._variables import INSTEAD, Variables, limits

_RULES = AFFINE_RULES | NONLINEAR_RULES
_MAX_QUOTED = 80  # characters of an expression in a message
_FEW_NODES = 100  # among which it does not pay to look for those that nothing reads
_INSTEAD_OF = {"PSD": INSTEAD["semidefinite"], "FiniteSet": INSTEAD["integer"]}


class Stated(NamedTuple):
    """Where a constraint went."""

    form: Form
    rows: slice  # among the translation's limits
    first_node: int  # of those that a cone added
    is_turned: bool  # its rows are its larger side


class Translation:
    """A minimisation over one flat x: the variables' free entries, and then the builder's auxiliary variables."""

    def __init__(self, problem: Any, is_nlp: bool = False) -> None:
        self.problem, self.tree = problem, Tree(problem)
        self.variables = Variables(self.tree.variables)
        self.builder = Builder(self.variables.n, is_nlp)
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self._affine = {id(variable): self.variables.operand(variable) for variable in self.tree.variables}
        self._nonlinear: dict[tuple[int, int], Operand] = {}
        self._translate_affine_atoms()
        self.builder.model = self.model = Model(self.builder.n)
        self.limits = Limits(self.model)

        # The linear constraints come first, as the bounds among them decide how some atoms are stated.
        self.stated: dict[int, Stated] = {}  # by the constraint's place
        others = []
        for place, constraint in enumerate(problem.constraints):
            if self._form(place).is_cone or self.tree.degree(constraint.args) == Degree.NONLINEAR:
                others.append(place)
            else:
                self._state(place)
        for variable in self.tree.variables:
            if (allowed := limits(variable)) is not None:
                self.limits.add(Rows(self._affine[id(variable)].vector, *allowed))
        for definition in self.builder.definitions():
            self.limits.add(Rows.between(definition, 0.0, 0.0))
        self.limits.impose()

        self._part = 0
        objective = self._operand(problem.objective.expr, LOW if self.sign > 0 else HIGH).vector
        self.objective = objective if self.sign > 0 else -objective
        for place in others:
            self._state(place)
        self.limits.impose()
        self.has_nonlinear_constraints = self.model.n_constraints > 0
        #: The atoms to which CVXPY's convention gives a domain, and the rows that state it.
        self.conventions = [(atom, self.limits.add(Rows.between(y, 0.0))) for atom, y in self.builder.conventions]
        self.limits.impose()
        if self.model.n_nodes > _FEW_NODES:
            self.objective, numbers = prune(self.model, self.objective)
            for place, stated in self.stated.items():
                if stated.form.is_cone:
                    self.stated[place] = stated._replace(first_node=int(numbers[stated.first_node]))

    @property
    def linear(self) -> Rows:
        """The linear constraints, apart from those that became the model's bounds."""
        return Rows.stack(self.limits.linear)

    def violation(self, result: Result) -> float:
        """The most by which the end of a solve breaks a translated constraint, each in its own units."""
        y, lb, ub = self.linear
        values = value_at(y, result.x.ravel())
        return float(np.maximum(lb - values, values - ub).max(initial=result.maxcv))

    @property
    def _place(self) -> str:
        return f"constraints[{self._part - 1}]" if self._part else "the objective"

    def _form(self, place: int) -> Form:
        constraint, self._part = self.problem.constraints[place], place + 1
        if (form := form_of(type(constraint))) is None:  # type: ignore[arg-type]
            name = type(constraint).__name__
            raise self._refusal(f"a {name} constraint", constraint, _INSTEAD_OF.get(name, ""))
        return form

    def _state(self, place: int) -> None:
        form, constraint = self._form(place), self.problem.constraints[place]
        sides = [self._operand(argument, wish) for argument, wish in zip(constraint.args, form.wishes, strict=True)]
        first_node, rows = self.model.n_nodes, form.rows(self.model, constraint, *sides)
        if rows.lb.max(initial=0.0) == np.inf or rows.ub.min(initial=0.0) == -np.inf:
            raise ValueError(f"{self._place} has an infinite limit that no point can meet")
        is_turned = form.wishes == (HIGH,) or sides[0].is_constant
        self.stated[place] = Stated(form, self.limits.add(rows), first_node, is_turned)

    def _translate_affine_atoms(self) -> None:
        """Also refuses any atom without a rule."""
        degrees = self.tree.degrees
        for self._part, atoms in enumerate(self.tree.atoms):  # noqa: B020
            for atom in atoms:
                if _rule(type(atom)) is None:
                    raise self._refusal(f"the atom {type(atom).__name__}", atom)
                if degrees[id(atom)] == Degree.AFFINE:
                    self._affine[id(atom)] = self._apply(atom, [self._plain(argument) for argument in atom.args])

    def _plain(self, node: Any) -> Operand:
        """A constant, or an affine expression that has been translated."""
        if id(node) not in self._affine:
            self._affine[id(node)] = self._constant(node)
        return self._affine[id(node)]

    def _operand(self, root: Any, wish: int) -> Operand:
        """Translate each node after its arguments, and once for each wish however often it is used."""
        known, degrees, pending = self._nonlinear, self.tree.degrees, [(root, wish, False)]
        while pending:
            node, wanted, is_ready = pending.pop()
            if (key := (id(node), wanted)) in known:
                continue
            inner = -wanted if type(node) is NegExpression else wanted
            if is_ready:
                known[key] = self._apply(node, [known[id(argument), inner] for argument in node.args])
            elif degrees[id(node)] != Degree.NONLINEAR:
                known[key] = self._plain(node)
            else:
                pending.append((node, wanted, True))
                pending += [(argument, inner, False) for argument in node.args]
        return known[id(root), wish]

    def _apply(self, atom: Any, arguments: list[Operand]) -> Operand:
        try:
            return Operand(atom.shape, _rule(type(atom))(self.builder, atom, *arguments))  # type: ignore[misc]
        except Untranslatable as error:
            raise self._refusal(str(error), atom) from None

    def _constant(self, node: Any) -> Operand:
        value: Any = np.empty(node.shape) if 0 in node.shape else node.value
        if value is None:
            names = ", ".join(parameter.name() for parameter in node.parameters() if parameter.value is None)
            raise cp.error.ParameterError(f"the parameter {names} in {self._place} has no value")
        entries = value.tocoo().data if sparse.issparse(value) else np.asarray(value)
        if entries.dtype.kind == "c":
            raise self._refusal("complex numbers", node, INSTEAD["complex"])
        if (entries != entries).any():
            raise ValueError(f"{self._place} holds NaN")
        return Operand(node.shape, constant=value)

    def _refusal(self, what: str, node: Any, advice: str = "") -> Exception:
        return cp.SolverError(f"dcx cannot translate {what} in {self._place}: {quoted(node)}{advice and '. '}{advice}")


def quoted(node: Any) -> str:
    text = " ".join(str(node).split())
    return text if len(text) <= _MAX_QUOTED else text[:_MAX_QUOTED] + "..."


def _rule(kind: type) -> Rule | None:
    if kind.__module__.startswith("cvxpy.") and kind.__name__ in _RULES:
        return _RULES[kind.__name__]
    return from_gradient if issubclass(kind, AffAtom) else None
