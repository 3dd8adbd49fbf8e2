"""Plain checks of projections and spanning sets on {x : Ax <= b}, and polyhedra to try them on."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import lsq_linear

KINDS = ["generic", "vertex", "integer", "bounded", "equalities", "disguised"]


@dataclass
class Case:
    """Ax <= b, which includes the bounds and both halves of each equality, and a point of it."""

    A: np.ndarray
    b: np.ndarray
    point: np.ndarray

    def slack(self, x):
        return (self.b - self.A @ x) / np.linalg.norm(self.A, axis=1)

    def active(self, x, eps=1e-9):
        rows = self.A[self.slack(x) <= eps]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def random_case(kind, n, rng):
    """A polyhedron with many constraints through one point, unless it is generic."""
    m = int(rng.integers(1, 2 * n + 2))
    whole = kind in ("integer", "bounded")
    A = rng.integers(-2, 3, (m, n)).astype(float) if whole else rng.normal(size=(m, n))
    A = np.vstack([A[A.any(axis=1)], np.ones(n)])
    point = rng.integers(0, 2, n).astype(float) if whole else rng.normal(size=n)
    if kind in ("vertex", "integer"):
        A *= np.where(A @ rng.normal(size=n) > 0, -1, 1)[:, None]
    slack = rng.random(len(A)) * (rng.random(len(A)) < (1 if kind == "generic" else 0.25))
    if kind == "equalities":
        E = rng.normal(size=(max(1, n // 3), n))
        E = np.vstack([E, rng.normal(size=len(E)) @ E])
        A, slack = np.vstack([A, E, -E]), np.r_[slack, np.zeros(2 * len(E))]
    if kind == "disguised":  # equalities that only a sum of inequalities shows, and rounded multiples of rows
        E = rng.normal(size=(2, n))
        A = np.vstack([A[:2], 0.3 * A[0], E, -0.1 * E[0] - 0.7 * E[1]][: 3 + (n > 2)])
        slack = np.zeros(len(A))
    b = A @ point + slack
    if kind in ("bounded", "equalities", "disguised"):
        below, above = rng.integers(0, 2, n), rng.integers(0, 3, n)
        A, b = np.vstack([A, -np.eye(n), np.eye(n)]), np.r_[b, below - point, above + point]
    return Case(A, b, point)


def distance_to_cone(vector, generators):
    """How far a vector is from the nonnegative combinations of the rows."""
    if not len(generators):
        return np.linalg.norm(vector)
    fit = lsq_linear(generators.T, vector, bounds=(0, np.inf), method="bvls", tol=1e-13)
    return np.linalg.norm(generators.T @ fit.x - vector)


def is_projection(case, target, x):
    """The optimality conditions: x is feasible, and target - x is in the normal cone there."""
    scale = 1 + np.abs(x).max()
    feasible = case.slack(x).min() >= -1e-12 * scale
    return feasible and distance_to_cone(target - x, case.active(x, 1e-9 * scale)) <= 1e-8 * (1 + np.abs(target).max())


def cone_members(rows, n):
    """A spanning set of {d : rows d <= 0}, by trying every set of rows that could fix a ray."""
    lines = null_space(rows, rcond=1e-10).T if len(rows) else np.eye(n)
    rows = rows[np.unique(rows.round(12), axis=0, return_index=True)[1]]
    members = [*lines, *-lines]
    free = n - len(lines)
    for chosen in combinations(rows, free - 1) if free else ():
        _, sizes, basis = np.linalg.svd(np.vstack([np.zeros(n), *chosen, *lines]))
        if n == 1 or sizes[n - 2] > 1e-9:
            members += [ray for ray in (basis[-1], -basis[-1]) if (rows @ ray).max() <= 1e-10]
    members = np.reshape(members, (-1, n))
    return members[np.unique(members.round(8), axis=0, return_index=True)[1]]


def spans_cone(directions, rows):
    """Whether the directions lie in {d : rows d <= 0} and positively span it."""
    if directions.size and rows.size and (rows @ directions.T).max() > 1e-11:
        return False
    return all(distance_to_cone(member, directions) < 1e-7 for member in cone_members(rows, directions.shape[1]))
