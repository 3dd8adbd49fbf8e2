"""Ways to restate a problem without changing it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .stated import SQUARES, Stated, Term, linear, total

MOST_DECADES = 10  # of a scaling
MOST_DECADES_OF_SHIFT = 4  # a shift takes as many digits from the data


class Restated(NamedTuple):
    """A problem in z, whose value is `factor` times that of the first in x. Its minima lie near centre +- size."""

    stated: Stated
    centre: np.ndarray
    size: np.ndarray
    forth: Callable = np.asarray
    back: Callable = np.asarray
    factor: float = 1.0

    def with_parts(self, **parts):
        return self._replace(stated=replace(self.stated, **parts))


def plain(case, rng):
    return case


def far(rng):
    return 10 ** rng.uniform(2, MOST_DECADES)


def limits_of(stated):
    free = np.full(stated.x0.size, np.inf)
    return (-free, free) if stated.low is None else (stated.low, stated.high)


def idle_bound(case, rng):
    (low, high), reach = limits_of(case.stated), case.size * (np.inf if rng.random() < 0.2 else far(rng))
    return case.with_parts(low=np.maximum(low, case.centre - reach), high=np.minimum(high, case.centre + reach))


def idle_row(case, rng):
    A = rng.standard_normal((1, case.size.size)) / case.size
    row = A, np.full(1, -np.inf), A @ case.centre + case.size.size * far(rng)
    return case.with_parts(rows=(*case.stated.rows, row))


def idle_ball(case, rng):
    radius = np.linalg.norm(np.abs(case.centre) + case.size) * np.sqrt(far(rng))
    return case.with_parts(limits=(*case.stated.limits, ([Term(1.0, SQUARES)], radius**2)))


def times(terms, factor):
    return [term._replace(weight=term.weight * factor) for term in terms]


def decades(rng, size=None):
    return 10 ** rng.uniform(-MOST_DECADES, MOST_DECADES, size)


def scaled_objective(case, rng):
    factor = decades(rng)
    return case.with_parts(terms=times(case.stated.terms, factor))._replace(factor=case.factor * factor)


def scaled_rows(case, rng):
    rows = [(A, lb, ub, decades(rng, len(lb))) for A, lb, ub in case.stated.rows]
    limits = [(terms, ub, decades(rng)) for terms, ub in case.stated.limits]
    return case.with_parts(
        rows=tuple((sparse.diags_array(d) @ A, d * lb, d * ub) for A, lb, ub, d in rows),
        limits=tuple((times(terms, d), d * ub) for terms, ub, d in limits),
    )


def substituted(stated, M, shift=None):
    """The terms, rows and limits for x = Mz + shift, where M is sparse."""

    def term_in_z(term):
        return term._replace(A=M if term.A is None else term.A @ M, b=term.b if shift is None else term.argument(shift))

    moves = [0 if shift is None else A @ shift for A, _, _ in stated.rows]
    return replace(
        stated,
        terms=[term_in_z(term) for term in stated.terms],
        rows=tuple((A @ M, lb - move, ub - move) for (A, lb, ub), move in zip(stated.rows, moves, strict=True)),
        limits=tuple(([term_in_z(term) for term in terms], ub) for terms, ub in stated.limits),
    )


def changed(case, order, scale, shift=None):
    """For x[order] = scale * z + shift[order]."""
    n, offset = order.size, 0.0 if shift is None else shift
    M = sparse.csr_array((scale, (order, np.arange(n))), shape=(n, n))

    def forth(x):
        return (x - offset)[order] / scale

    stated = replace(substituted(case.stated, M, shift), x0=forth(case.stated.x0))
    if stated.low is not None:
        stated = replace(stated, low=forth(stated.low), high=forth(stated.high))
    maps = lambda x: forth(case.forth(x)), lambda z: case.back(M @ z + offset)
    return Restated(stated, forth(case.centre), case.size[order] / scale, *maps, case.factor)


def scaled_variables(case, rng):
    n, spread = case.size.size, rng.uniform(0, MOST_DECADES)
    least = rng.uniform(-MOST_DECADES, MOST_DECADES - spread)
    return changed(case, np.arange(n), 10 ** rng.uniform(least, least + spread, n))


def shifted(case, rng):
    n, distance = case.size.size, 10 ** rng.uniform(0, MOST_DECADES_OF_SHIFT)
    return changed(case, np.arange(n), np.ones(n), distance * case.size * rng.standard_normal(n))


def permuted(case, rng):
    return changed(case, rng.permutation(case.size.size), np.ones(case.size.size))


def extended(case, more, size):
    """With further variables, whose values are `more(x)`, and which nothing reads yet."""
    n, free = case.size.size, np.full(size.size, np.inf)

    def forth(x):
        return np.r_[x, more(x)]

    stated = replace(
        substituted(case.stated, sparse.eye_array(n, n + size.size, format="csr")), x0=forth(case.stated.x0)
    )
    if stated.low is not None:
        stated = replace(stated, low=np.r_[stated.low, -free], high=np.r_[stated.high, free])
    maps = lambda x: forth(case.forth(x)), lambda z: case.back(z[:n])
    return Restated(stated, forth(case.centre), np.r_[case.size, size], *maps, case.factor)


def auxiliary(case, rng):
    """A variable for each entry of one term's argument."""
    n, place = case.size.size, rng.integers(len(case.stated.terms))
    term = case.stated.terms[place]
    A = sparse.eye_array(n) if term.A is None else sparse.csr_array(term.A)
    m, case = A.shape[0], extended(case, term.argument, abs(A) @ case.size)
    terms, level = list(case.stated.terms), -term.argument(np.zeros(n))
    terms[place] = term._replace(A=sparse.eye_array(m, n + m, k=n, format="csr"), b=None)
    definition = sparse.hstack([A, -sparse.eye_array(m)], format="csr"), level, level
    return case.with_parts(terms=terms, rows=(*case.stated.rows, definition))


def epigraph(case, rng):
    """A variable that lies above the first term, and is minimised in its place."""
    n, first = case.size.size, case.stated.terms[:1]
    size = np.abs(total(first, Term.slope, case.stated.x0)) @ case.size + abs(total(first, Term.value, case.stated.x0))
    case = extended(case, lambda x: total(first, Term.value, x), np.array([size + case.factor]))
    height, (first_in_z, *others) = Term(1.0, linear(1.0 * (np.arange(n + 1) == n))), case.stated.terms
    above = [first_in_z, height._replace(weight=-1.0)], 0.0
    return case.with_parts(terms=[height, *others], limits=(*case.stated.limits, above))


SINGLE = [idle_bound, idle_row, idle_ball, scaled_variables, scaled_rows, scaled_objective, shifted, permuted]
SINGLE += [auxiliary, epigraph]


def mixed(case, rng):
    for place in rng.choice(len(SINGLE), 3, replace=False):
        case = SINGLE[place](case, rng)
    return case


def all_scales(case, rng):
    for restate in (auxiliary, scaled_variables, scaled_rows, scaled_objective, idle_ball):
        case = restate(case, rng)
    return case


RESTATEMENTS = {restate.__name__: restate for restate in (plain, *SINGLE, mixed, all_scales)}


def as_restated(stated, size=1.0):
    """The start of every chain of restatements."""
    return Restated(stated, np.zeros(stated.x0.size), np.full(stated.x0.size, size))
