"""Random problems of every kind. Each is well scaled and bounded below, and its start lies inside its constraints."""

import numpy as np

from .stated import EXP, HINGE, HUBER, L1, L2, LINF, LOG_SUM_EXP, MINUS_LOG, SQUARES, Stated, Term, form, groups, linear


def fit(rng, n, atom, weight=1.0):
    m = 2 * n + 2
    return Term(weight, atom, rng.standard_normal((m, n)) / np.sqrt(n), rng.standard_normal(m))


def cost(rng, n):
    return Term(1.0, linear(rng.standard_normal(n)))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def within(rng, terms, n, where=("space", "box", "rows"), limits=()):
    x0, where = rng.uniform(-0.3, 0.3, n) / np.sqrt(n), pick(rng, *where)
    if where == "space":
        return Stated(terms, x0, limits=limits)
    low, high, rows = -rng.uniform(0.3, 2, n), rng.uniform(0.3, 2, n), ()
    if where == "rows":
        m = n // 2 + 1
        A = rng.standard_normal((m, n)) / np.sqrt(n)
        is_equality = (np.arange(m) < m // 2) & (rng.random() < 0.5)
        rows = ((A, np.where(is_equality, A @ x0, -np.inf), A @ x0 + np.where(is_equality, 0, rng.uniform(0.1, 1, m))),)
    return Stated(terms, x0, low, high, rows, limits)


def linear_program(rng, n):
    return within(rng, [cost(rng, n)], n, ["rows"])


def wedge(rng, n):
    """A thin cone without bounds, along which the cost rises slowly."""
    axis, A = np.linalg.qr(rng.standard_normal((n, 1)))[0].ravel(), rng.standard_normal((2 * n, n))
    A -= A.mean(axis=0)
    A -= np.outer(A @ axis + 10 ** rng.uniform(-3, -1), axis)
    rows = A, np.full(2 * n, -np.inf), np.zeros(2 * n)
    return Stated([Term(1.0, linear(axis))], 3 * axis, rows=(rows,))


def polynomial_fit(rng, n):
    t = np.linspace(0, 1, 4 * n)
    residuals = Term(1.0, pick(rng, L1, LINF, L2), np.vander(t, min(n, 5)), np.sin(10 * t + rng.random()))
    return within(rng, [residuals], min(n, 5), ["space"])


def quadratic(rng, n):
    squares = fit(rng, n, SQUARES)
    return within(rng, [pick(rng, squares, Term(1.0, form(squares.A.T @ squares.A))), cost(rng, n)], n)


def lasso(rng, n):
    return within(rng, [fit(rng, n, pick(rng, SQUARES, HUBER)), Term(rng.uniform(0.1, 2), L1)], n)


def kinks(rng, n):
    return within(rng, [fit(rng, n, pick(rng, L1, LINF, HINGE)), Term(0.1, pick(rng, L1, SQUARES))], n)


def norms(rng, n):
    penalty = Term(rng.uniform(0.1, 2), groups(n // 2, 2) if n % 2 == 0 else L2)
    return within(rng, [fit(rng, n, pick(rng, SQUARES, L2)), penalty], n)


def cones(rng, n):
    norm, c = fit(rng, n, L2), rng.standard_normal(n) / np.sqrt(n)
    cone = [norm, Term(1.0, linear(0.2 * c))], np.linalg.norm(norm.b) + 2
    return within(rng, [cost(rng, n)], n, ["box", "rows"], (cone,))


def exp_and_log(rng, n):
    barrier = Term(rng.uniform(0.1, 1), MINUS_LOG, rng.uniform(-1, 1, (n, n)) / np.sqrt(n), np.ones(n))
    smooth = fit(rng, n, pick(rng, EXP, LOG_SUM_EXP))
    return within(rng, [smooth, Term(0.1, SQUARES), *pick(rng, [], [barrier])], n)


def curved(rng, n):
    ball, other = ([Term(1.0, SQUARES)], rng.uniform(0.2, 2)), fit(rng, n, pick(rng, SQUARES, LOG_SUM_EXP))
    limits = pick(rng, (ball,), (ball, ([other], other.value(np.zeros(n)) * 1.3 + 2)))
    return within(rng, [cost(rng, n), *pick(rng, [], [fit(rng, n, SQUARES)])], n, limits=limits)


def indefinite(rng, n):
    Q = rng.standard_normal((n, n)) / np.sqrt(n)
    return within(rng, [Term(1.0, form(Q + Q.T)), cost(rng, n)], n, ["box", "rows"])


def concave_kinks(rng, n):
    penalty = pick(rng, [Term(1.0, L1), Term(-1.0, L2)], [Term(1.0, L1), Term(-0.8, HUBER)], [fit(rng, n, L1, -0.3)])
    return within(rng, [fit(rng, n, SQUARES), Term(0.1, SQUARES), *penalty], n)


def kinks_on_both_sides(rng, n):
    terms = [fit(rng, n, pick(rng, L1, LINF)), Term(0.3, SQUARES), fit(rng, n, pick(rng, L1, L2), -0.3)]
    return within(rng, terms, n)


def obstacles(rng, n):
    """The target lies inside a ball that is forbidden."""
    centre = rng.standard_normal(n)
    centre /= np.linalg.norm(centre)
    target = centre + rng.uniform(-0.4, 0.4, n) / np.sqrt(n)
    outside = [Term(-1.0, SQUARES, np.eye(n), -centre)], -0.36
    return within(rng, [Term(1.0, pick(rng, SQUARES, L1), np.eye(n), -target)], n, limits=(outside,))


_CONVEX = linear_program, wedge, polynomial_fit, quadratic, lasso, kinks, norms, cones, exp_and_log, curved
CONVEX = {make.__name__: make for make in _CONVEX}
KINDS = CONVEX | {make.__name__: make for make in (indefinite, concave_kinks, kinks_on_both_sides, obstacles)}
