"""Random small problems and sets, each beside a plain description, and an independent test of d-stationarity.

A point is d-stationary exactly if, for the gradient of every smooth piece of phi that is active there, a linear program
finds no feasible direction of descent. That uses no spanning set.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog
from scipy.spatial.distance import pdist, squareform

import dcx
from dcx import functions as fn

NEAR = 1e-10  # a piece this close to the maximum is active


@dataclass
class Region:
    """{x : A x <= b}, and the arguments that say so to dcx."""

    A: np.ndarray
    b: np.ndarray
    arguments: dict
    bounded: bool

    def violation(self, x):
        return np.max(self.A @ np.ravel(x) - self.b, initial=0)

    def least_slope(self, x, gradient):
        active = self.A[self.b - self.A @ np.ravel(x) <= 1e-7]
        if (np.count_nonzero(active, axis=1) == 1).all():
            up, down = ~(active > 0).any(axis=0), ~(active < 0).any(axis=0)
            return np.minimum(gradient * up, -gradient * down).clip(max=0).sum()
        return linprog(gradient, A_ub=active, b_ub=np.zeros(len(active)), bounds=(-1, 1)).fun


def make_region(kind, n, rng):
    eye = np.eye(n)
    if kind == "space":
        return Region(np.zeros((0, n)), np.zeros(0), {}, False)
    if kind == "box":
        low = rng.integers(-2, 1, n).astype(float)
        high = low + rng.choice([0, 0.7, 1, 3], n, p=[0.1, 0.3, 0.3, 0.3])
        return Region(np.vstack([eye, -eye]), np.r_[high, -low], {"bounds": Bounds(low, high)}, True)
    if kind == "simplex":
        A = np.vstack([-eye, np.ones(n), -np.ones(n)])
        return Region(A, np.r_[np.zeros(n), 1, -1], {"constraints": dcx.sets.Simplex(n)}, True)
    if kind == "affine":
        A, b = rng.normal(size=(rng.integers(1, n), n)), rng.normal(size=n)
        return Region(np.vstack([A, -A]), np.r_[A @ b, -A @ b], {"constraints": dcx.sets.Affine(A, A @ b)}, False)
    if kind == "degenerate":  # small integer rows, many of them through one point, some repeated or opposite
        A = rng.integers(-1, 2, (2 * n + 2, n)).astype(float)
        A[:, 0] = np.where(rng.random(len(A)) < 0.8, -1, A[:, 0])
        b = A @ rng.integers(-1, 2, n) + (rng.random(len(A)) < 0.3)
    else:
        A = rng.normal(size=(rng.integers(1, 2 * n), n))
        b = rng.random(len(A))
    arguments = {"bounds": Bounds(-2, 2), "constraints": LinearConstraint(A, ub=b)}
    return Region(np.vstack([A, eye, -eye]), np.r_[b, np.full(2 * n, 2.0)], arguments, True)


@dataclass
class Case:
    problem: object
    shape: tuple
    value: Callable
    gradients: Callable  # of the pieces active at x; None where x cannot be d-stationary over R^n
    has_pieces: bool = False
    has_gradients: bool = True


def smooth_part(n, convex, rng):
    """(expression, value, gradient)."""
    root, c = rng.normal(size=(n + 1, n)), rng.normal(size=n)
    kind = rng.integers(3 if convex else 5)
    if kind == 0:
        return fn.SquaredNorm() + fn.Linear(c), lambda x: x @ x + c @ x, lambda x: 2 * x + c
    if kind == 1:
        y = rng.choice([-1.0, 1.0], n + 1)
        return (
            fn.Logistic(root, y) + 0.5 * fn.SquaredNorm(),
            lambda x: np.logaddexp(0, -y * (root @ x)).sum() + 0.5 * x @ x,
            lambda x: x - root.T @ (y * np.exp(-np.logaddexp(0, y * (root @ x)))),
        )
    if kind == 3:
        return fn.Linear(c), lambda x: c @ x, lambda x: c
    Q = root.T @ root + 0.2 * np.eye(n) if kind == 2 else root[:n] + root[:n].T
    return fn.Quadratic(Q, c), lambda x: 0.5 * x @ Q @ x + c @ x, lambda x: Q @ x + c


def kinked_part(n, rng):
    """(expression, [(C, d), ...]), for a sum of maxima of affine functions."""
    kind = rng.integers(4)
    if kind == 0:
        C, d = rng.integers(-2, 3, (5, n)).astype(float), rng.integers(0, 2, 5).astype(float)
        return fn.MaxAffine(C, d), [(C, d)]
    if kind == 1:
        return fn.LinfNorm(), [(np.vstack([np.eye(n), -np.eye(n)]), 0)]
    B = np.eye(n) if kind == 2 else rng.integers(-1, 2, (3, n)).astype(float)
    return fn.L1Norm() if kind == 2 else fn.L1Norm().compose(B), [(np.array([row, -row]), 0) for row in B]


def piecewise_case(kind, n, convex, rng, watch):
    g, g_value, g_gradient = smooth_part(n, convex, rng)
    h, maxima = kinked_part(n, rng)

    def h_value(x):
        return sum((C @ x + d).max() for C, d in maxima)

    def subgradient(x):
        return sum(C[(C @ x + d).argmax()] for C, d in maxima)

    def gradients(x):
        active = [C[C @ x + d >= (C @ x + d).max() - NEAR] for C, d in maxima]
        return np.unique([g_gradient(x) - sum(rows) for rows in product(*active)], axis=0)

    problem = g - h
    if kind != "blocks":
        derivatives = {"grad_g": watch(g_gradient), "subgrad_h": watch(subgradient)} if kind == "callables" else {}
        problem = dcx.Problem(watch(g_value), h_value, **derivatives)
    return Case(problem, (n,), lambda x: g_value(x) - h_value(x), gradients, kind == "blocks", kind != "values")


def clustering_case(shape, rng):
    points = rng.integers(-4, 5, (12, shape[1])) / 2 if rng.random() < 0.5 else rng.normal(size=(12, shape[1]))
    points[: shape[0], 0] = np.arange(shape[0]) / 2  # at least k distinct points

    def squares(x):
        return ((points[:, None] - x) ** 2).sum(axis=2)

    def gradients(x):
        ties = squares(x) <= squares(x).min(axis=1, keepdims=True) + NEAR
        choices = [np.flatnonzero(row) for row in ties]
        for labels in ([row[rng.integers(len(row))] for row in choices] for _ in range(4 if ties.sum() > 12 else 1)):
            gradient = np.zeros(shape)
            np.add.at(gradient, labels, 2 * (x[labels] - points) / len(points))
            yield gradient.ravel()

    return Case(dcx.problems.Clustering(points, shape[0]), shape, lambda x: squares(x).min(axis=1).mean(), gradients)


def distance_gradient(offsets, targets, rng):
    """The gradient of (|offset| - target)^2; at a zero offset, that of a random active piece."""
    lengths = np.linalg.norm(offsets, axis=-1, keepdims=True)
    units = np.where(lengths > NEAR, offsets, rng.normal(size=offsets.shape))
    return 2 * (lengths - targets[..., None]) * units / np.linalg.norm(units, axis=-1, keepdims=True)


def scaling_case(shape, rng):
    delta = rng.uniform(0.3, 2, shape[0] * (shape[0] - 1) // 2)
    i, j = np.triu_indices(shape[0], 1)

    def gradients(x):
        pulls, gradient = distance_gradient(x[i] - x[j], delta, rng), np.zeros(shape)
        np.add.at(gradient, i, pulls)
        np.add.at(gradient, j, -pulls)
        return [gradient.ravel()]

    problem = dcx.problems.Scaling(squareform(delta), shape[1])
    return Case(problem, shape, lambda x: ((pdist(x) - delta) ** 2).sum(), gradients)


def localization_case(n, rng):
    sensors, ranges = rng.integers(-2, 3, (n + 2, n)).astype(float), rng.uniform(0.3, 3, n + 2)
    return Case(
        dcx.problems.SourceLocalization(sensors, ranges),
        (n,),
        lambda x: ((np.linalg.norm(x - sensors, axis=1) - ranges) ** 2).sum(),
        lambda x: [distance_gradient(x - sensors, ranges, rng).sum(axis=0)],
    )


def make_case(objective, region_kind, rng):
    """A problem and a set. A callable raises if it is ever evaluated outside the set."""
    shape = (int(rng.integers(2, 6)),)
    if objective in ("clustering", "scaling"):
        shape = [(2, 2), (3, 1), (3, 2), (4, 1)][rng.integers(4)]
    region = make_region(region_kind, int(np.prod(shape)), rng)

    def watch(function):
        def watched(x):
            assert region.violation(x) <= (0 if region_kind == "box" else 1e-9 * max(1, np.abs(x).max()))
            return function(x)

        return watched

    if objective == "clustering":
        return clustering_case(shape, rng), region
    if objective == "scaling":
        return scaling_case(shape, rng), region
    if objective == "localization":
        return localization_case(shape[0], rng), region
    return piecewise_case(objective, shape[0], not region.bounded, rng, watch), region
