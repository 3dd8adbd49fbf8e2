"""Random functions with ties at a chosen point, as blocks and as explicit lists of pieces, and a judge by LP.

Each is x'Qx / 2 + c'x plus a weighted sum of maxima of affine pieces, with weights of either sign.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog

from dcx import functions as fn

KINKS = ["L1Norm", "Hinge", "LinfNorm", "LargestK", "MaxAffine", "Max"]


@dataclass
class Piecewise:
    blocks: object
    Q: np.ndarray
    c: np.ndarray
    maxima: list  # of (weight, rows), where a row is a gradient and then a constant

    def __call__(self, x):
        return x @ self.Q @ x / 2 + self.c @ x + sum(w * (rows @ np.r_[x, 1]).max() for w, rows in self.maxima)

    def __neg__(self):
        return Piecewise(-self.blocks, -self.Q, -self.c, [(-w, rows) for w, rows in self.maxima])

    def active(self, x, eps):
        """The gradient of the smooth part, and each maximum's weight and active gradients."""
        tops = [(w, rows, rows @ np.r_[x, 1]) for w, rows in self.maxima]
        return self.Q @ x + self.c, [(w, np.unique(rows[y >= y.max() - eps, :-1], axis=0)) for w, rows, y in tops]

    def slope(self, x, direction, eps=1e-7):
        gradient, kinks = self.active(x, eps)
        return gradient @ direction + sum(w * (rows @ direction).max() for w, rows in kinks)


def draw_kink(name, rng, tie):
    """A block, and the maxima that it is the sum of. Most of its arguments are zero at the point `tie`."""
    A = rng.integers(-2, 3, (rng.integers(2, 4), tie.size)).astype(float)
    b = -A @ tie + rng.choice([0, 0, 0, 1], len(A))
    rows = np.c_[A, b]
    if name == "L1Norm":
        return fn.L1Norm().compose(A, b), [np.array([row, -row]) for row in rows]
    if name == "Hinge":
        return fn.Hinge().compose(A, b), [np.array([row, 0 * row]) for row in rows]
    if name == "LinfNorm":
        return fn.LinfNorm().compose(A, b), [np.r_[rows, -rows]]
    if name == "MaxAffine":
        return fn.MaxAffine(A, b), [rows]
    if name == "LargestK":
        pairs = [s * p + t * q for p, q in combinations(rows, 2) for s, t in product((1, -1), repeat=2)]
        return fn.LargestK(2).compose(A, b), [np.array(pairs)]
    block = fn.Max(fn.L1Norm().compose(A[:1], b[:1]) + fn.Linear(A[1]) + b[1], 0)
    return block, [np.array([rows[1] + rows[0], rows[1] - rows[0], 0 * rows[0]])]


def draw(rng, tie, weights, curvature):
    """A function with a kink of each of these weights."""
    n = tie.size
    Q = curvature * np.eye(n)
    c = rng.integers(-1, 2, n) * rng.choice([0, 0.5, 1]) - Q @ tie
    blocks, maxima = curvature / 2 * fn.SquaredNorm() + fn.Linear(c), []
    for weight in weights:
        block, parts = draw_kink(rng.choice(KINKS), rng, tie)
        blocks += weight * block
        maxima += [(weight, rows) for rows in parts]
    return Piecewise(blocks, Q, c, maxima)


def least_slope(objective, limited, x, eps=1e-7):
    """Over directions in the unit box along which no function in `limited` rises, by one LP for each concave piece."""
    parts = [function.active(x, eps) for function in (objective, *limited)]
    convex = [(i, w, rows) for i, (_, kinks) in enumerate(parts) for w, rows in kinks if w > 0]
    concave = [(i, w, rows) for i, (_, kinks) in enumerate(parts) for w, rows in kinks if w < 0]
    n, lifts = x.size, np.eye(len(convex))
    smooth = np.c_[[gradient for gradient, _ in parts], np.zeros((len(parts), len(convex)))]
    epigraphs = [np.zeros(n + len(convex))]
    for k, (i, w, rows) in enumerate(convex):
        smooth[i, n + k] = w
        epigraphs += [np.r_[row, -lifts[k]] for row in rows]
    least = 0.0
    for pieces in product(*(rows for _, _, rows in concave)):
        slopes = smooth.copy()
        for (i, w, _), piece in zip(concave, pieces, strict=True):
            slopes[i, :n] += w * piece
        slopes[np.abs(slopes) < eps] = 0
        rows = np.vstack([epigraphs, slopes[1:]])
        least = min(
            least,
            linprog(slopes[0], rows, np.zeros(len(rows)), bounds=[(-1, 1)] * n + [(None, None)] * len(convex)).fun,
        )
    return least
