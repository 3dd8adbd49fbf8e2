"""Cones by definition: brute force in rational arithmetic, the paper's RandS, and families with known rays."""

from fractions import Fraction
from itertools import combinations, product
from math import comb

import numpy as np


def null_space(rows, n):
    """A basis of the solutions of rows @ x = 0, from the reduced row echelon form."""
    reduced = {}
    for row in rows:
        for column, pivot_row in reduced.items():
            row = [a - row[column] * b for a, b in zip(row, pivot_row, strict=True)]
        column = next((j for j in range(n) if row[j]), None)
        if column is not None:
            row = [Fraction(a) / row[column] for a in row]
            for key, other in reduced.items():
                reduced[key] = [a - other[column] * b for a, b in zip(other, row, strict=True)]
            reduced[column] = row
    free = [j for j in range(n) if j not in reduced]
    return [[-reduced[k][j] if k in reduced else Fraction(k == j) for k in range(n)] for j in free]


def brute_force(A_ub, A_eq=()):
    """The unit extreme rays orthogonal to the lines, and a basis of the lines, from every choice of tight rows."""
    n = np.shape(A_ub)[1]
    upper, equal = ([list(map(Fraction, row)) for row in np.array(A, dtype=object).tolist()] for A in (A_ub, A_eq))
    lines = null_space(upper + equal, n)
    dimension = len(null_space(equal + lines, n))
    rays = set()
    for tight in combinations(upper, dimension - 1) if dimension else ():
        kernel = null_space([*equal, *lines, *tight], n)
        if len(kernel) == 1:
            products = [sum(a * x for a, x in zip(row, kernel[0], strict=True)) for row in upper]
            for sign in (1, -1):
                if all(sign * value <= 0 for value in products):
                    rays.add(tuple(sign * x / max(map(abs, kernel[0])) for x in kernel[0]))
    lines = [[x / max(map(abs, line)) for x in line] for line in lines]
    return unit(np.array(sorted(rays), dtype=float).reshape(-1, n)), np.array(lines, dtype=float).reshape(-1, n)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def distances_to(rows, others):
    """From each row to the nearest of the others."""
    return np.array([np.abs(others - row).max(axis=1).min(initial=np.inf) for row in rows])


def same_rows(rows, others, tolerance=1e-8):
    return (
        rows.shape == others.shape
        and (distances_to(rows, others) < tolerance).all()
        and (distances_to(others, rows) < tolerance).all()
    )


def rand_s(B, rng):
    """One try of Algorithm 1 of Beck and Hallak: a direction, possibly zero, or None if the basis is refused."""
    p, n = B.shape
    system = np.block([[B, -B, np.eye(p)], [np.ones(2 * n + p)]])
    chosen = rng.choice(2 * n + p, p + 1, replace=False)
    if np.linalg.matrix_rank(system[:, chosen]) <= p:
        return None
    solution = np.zeros(2 * n + p)
    solution[chosen] = np.linalg.solve(system[:, chosen], np.eye(p + 1)[p])
    return solution[:n] - solution[n : 2 * n] if solution.min() > -1e-12 else None


def random_cone(n, m, rng):
    """Gaussian rows, turned so that one direction is inside them all."""
    rows = rng.standard_normal((m, n))
    return -rows * np.sign(rows @ rng.standard_normal(n))[:, None]


def cube(d):
    """The cone over a cube, with 2^d rays."""
    return np.hstack([-np.ones((2 * d, 1), dtype=int), np.vstack([np.eye(d, dtype=int), -np.eye(d, dtype=int)])])


def cross_polytope(d):
    """The cone over a cross-polytope, with 2d rays."""
    return np.array([(-1, *signs) for signs in product((1, -1), repeat=d)])


def cyclic(m, d):
    """The cone whose rays are the facets of the cyclic polytope of m points in dimension d, and their number."""
    return [[-(t**k) for k in range(d + 1)] for t in range(m)], (
        comb(m - (d + 1) // 2, d // 2) + comb(m - d // 2 - 1, (d + 1) // 2 - 1)
    )


def metric(points):
    """The triangle inequalities: 3, 7, 25 and 296 rays for 3 to 6 points."""
    pairs = list(combinations(range(points), 2))
    rows = []
    for triple in combinations(range(points), 3):
        sides = list(combinations(triple, 2))
        rows += [[(pair == long) - (pair in sides and pair != long) for pair in pairs] for long in sides]
    return np.array(rows)


def cuts(points):
    """The cone whose rays are the facets of the cut cone: 12, 40 and 210 for 4 to 6 points."""
    sides = [(0, *side) for side in product((0, 1), repeat=points - 1) if any(side)]
    return -np.array([[side[i] ^ side[j] for i, j in combinations(range(points), 2)] for side in sides])
