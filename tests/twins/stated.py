"""A problem as plain data, which NumPy evaluates, Clarabel solves, and dcx gets as blocks, callables or by CVXPY."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse, special
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import dcx
import dcx.cvxpy
from dcx import functions as blocks


class Atom(NamedTuple):
    """A function of a vector, four ways. It is convex, unless it has a matrix `Q`."""

    value: Callable
    slope: Callable
    block: object
    model: Callable
    Q: object = None


def largest_sign(y):
    return np.sign(y) * (np.arange(y.size) == np.abs(y).argmax())


def unit(y):
    return y / (np.linalg.norm(y) or 1)


def minus_log(y):
    return -np.log(y).sum() if (y > 0).all() else np.inf


def huber_model(y):
    return cp.sum(cp.huber(y, 1)) / 2


SQUARES = Atom(lambda y: y @ y, lambda y: 2 * y, blocks.SquaredNorm(), cp.sum_squares)
L1 = Atom(lambda y: np.abs(y).sum(), np.sign, blocks.L1Norm(), cp.norm1)
L2 = Atom(np.linalg.norm, unit, blocks.L2Norm(), cp.norm2)
LINF = Atom(lambda y: np.abs(y).max(), largest_sign, blocks.LinfNorm(), cp.norm_inf)
HINGE = Atom(lambda y: np.maximum(y, 0).sum(), lambda y: 1.0 * (y > 0), blocks.Hinge(), lambda y: cp.sum(cp.pos(y)))
HUBER = Atom(lambda y: special.huber(1, y).sum(), lambda y: np.clip(y, -1, 1), blocks.Huber(1), huber_model)
EXP = Atom(lambda y: np.exp(y).sum(), np.exp, blocks.Exp(), lambda y: cp.sum(cp.exp(y)))
LOG_SUM_EXP = Atom(np.logaddexp.reduce, special.softmax, blocks.LogSumExp(), cp.log_sum_exp)
MINUS_LOG = Atom(minus_log, lambda y: -1 / y, -blocks.Log(), lambda y: -cp.sum(cp.log(y)))


def linear(c):
    return Atom(lambda y: c @ y, lambda y: c, blocks.Linear(c), lambda y: c @ y)


def form(Q):
    return Atom(lambda y: y @ (Q @ y) / 2, lambda y: Q @ y, blocks.Quadratic(Q), lambda y: cp.quad_form(y, Q) / 2, Q)


def groups(count, size):
    return Atom(
        lambda y: np.linalg.norm(y.reshape(count, size), axis=1).sum(),
        lambda y: np.concatenate([unit(part) for part in y.reshape(count, size)]),
        blocks.GroupNorm(np.arange(count * size) // size),
        lambda y: cp.sum(cp.norm(cp.reshape(y, (count, size), order="C"), 2, axis=1)),
    )


class Term(NamedTuple):
    """weight * atom(Ax + b), where None is the identity, or zero."""

    weight: float
    atom: Atom
    A: object = None
    b: object = None

    def argument(self, x):
        y = x if self.A is None else self.A @ x
        return y if self.b is None else y + self.b

    def value(self, x):
        return self.weight * self.atom.value(self.argument(x))

    def slope(self, x):
        slope = self.weight * self.atom.slope(self.argument(x))
        return slope if self.A is None else self.A.T @ slope

    def block(self):
        """As a user would write it, with the matrix inside the block that has a place for it."""
        if self.A is None:
            return self.weight * self.atom.block
        if self.atom is SQUARES and self.b is not None:
            return 2 * self.weight * blocks.LeastSquares(self.A, -self.b)
        if self.atom.Q is not None and self.b is None:
            return self.weight * blocks.Quadratic(self.A.T @ self.atom.Q @ self.A)
        return self.weight * self.atom.block.compose(self.A, self.b)

    def model(self, x):
        return self.weight * self.atom.model(self.argument(x))

    def convex_model(self, x, at):
        """It lies above the term, and touches it at `at`."""
        if self.weight > 0 and self.atom.Q is None:
            return self.model(x)
        tangent = self.value(at) + self.slope(at) @ (x - at)
        if self.atom.Q is None:
            return tangent
        values, vectors = np.linalg.eigh(self.weight * self.atom.Q)
        return tangent + cp.sum_squares(
            (vectors * np.sqrt(values.clip(0) / 2)).T @ (self.argument(x) - self.argument(at))
        )


def total(terms, how, *arguments):
    first, *others = (how(term, *arguments) for term in terms)
    return sum(others, first)


def summed(terms, how):
    return lambda x: total(terms, how, x)


@dataclass(frozen=True)
class Stated:
    """Minimise the sum of `terms` under bounds, linear rows, and limits on other sums, from the feasible `x0`."""

    terms: list
    x0: np.ndarray
    low: object = None
    high: object = None
    rows: tuple = ()  # of (A, lb, ub)
    limits: tuple = ()  # of (terms, ub)

    def value(self, x):
        return total(self.terms, Term.value, x)

    @property
    def has_kink_in_g(self):
        terms = self.terms + [term for terms, _ in self.limits for term in terms]
        return any(term.weight > 0 and not getattr(term.atom.block, "_is_smooth", True) for term in terms)

    def violation(self, x):
        excesses = [total(terms, Term.value, x) - ub for terms, ub in self.limits]
        excesses += [np.maximum(lb - A @ x, A @ x - ub).max() for A, lb, ub in self.rows]
        if self.low is not None:
            excesses.append(np.maximum(self.low - x, x - self.high).max())
        return np.max([0.0, *excesses])

    def _arguments(self, limits):
        constraints = [LinearConstraint(*rows) for rows in self.rows] + limits
        return {"bounds": None if self.low is None else Bounds(self.low, self.high), "constraints": constraints or None}

    def as_blocks(self):
        """A problem, and the arguments that state its constraints."""
        limits = [total(terms, Term.block) <= ub for terms, ub in self.limits]
        return total(self.terms, Term.block), self._arguments(limits)

    def as_callables(self):
        g = [term for term in self.terms if term.weight > 0]
        h = [term._replace(weight=-term.weight) for term in self.terms if term.weight < 0]
        g = g or [Term(0.0, SQUARES)]
        subtracted = {"h": summed(h, Term.value), "subgrad_h": summed(h, Term.slope)} if h else {}
        limits = [
            NonlinearConstraint(summed(terms, Term.value), -np.inf, ub, summed(terms, Term.slope))
            for terms, ub in self.limits
        ]
        return dcx.Problem(summed(g, Term.value), grad_g=summed(g, Term.slope), **subtracted), self._arguments(limits)

    def as_model(self, how=Term.model, *arguments):
        """A CVXPY problem, and its variable."""
        x = cp.Variable(self.x0.size)
        constraints = [total(terms, how, x, *arguments) <= ub for terms, ub in self.limits]
        bounds = [] if self.low is None else [(sparse.eye_array(x.size, format="csr"), self.low, self.high)]
        for A, lb, ub in [*bounds, *self.rows]:
            equal, above, below = (
                np.flatnonzero(chosen) for chosen in (lb == ub, (lb < ub) & (lb > -np.inf), (lb < ub) & (ub < np.inf))
            )
            constraints += [A[equal] @ x == lb[equal]] if equal.size else []
            constraints += [A[above] @ x >= lb[above]] if above.size else []
            constraints += [A[below] @ x <= ub[below]] if below.size else []
        return cp.Problem(cp.Minimize(total(self.terms, how, x, *arguments)), constraints), x

    def convex_minimum(self, at):
        """By Clarabel, the value and the point that a DC step from `at` reaches: for a convex problem, its minimum."""
        problem, x = self.as_model(Term.convex_model, at)
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver="CLARABEL")
        assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return problem.value, x.value
