"""Badly scaled and badly posed problems, with judges that use exact arithmetic.

phi(x) = |Rx|^2 / 2 + (ridge + common) |x|^2 / 2 + c'x + level + w'sqrt(x)  -  (common |x|^2 / 2 + level + sum |Bx + d|)
"""

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, nnls

import dcx
from dcx import functions as fn

KINDS = ["flat", "nearly flat", "cancelling", "huge bounds", "dependent rows", "barely empty", "infinite slopes"]


def exact(array):
    """The same numbers as Python integers or fractions."""
    numbers = [int(a) if a.is_integer() else Fraction(a) for a in array.ravel().tolist()]
    return np.array(numbers, object).reshape(array.shape)


def tightest(rows):
    """One row for each normal."""
    limits = {}
    for row in rows:
        size = next((abs(a) for a in row[:-1] if a), 1)
        normal, limit = tuple(a / size for a in row[:-1]), row[-1] / size
        limits[normal] = min(limit, limits.get(normal, limit))
    return [(*normal, limit) for normal, limit in limits.items()]


def has_solution(rows):
    """Whether some x has row[:-1] @ x <= row[-1] for every row, by Fourier-Motzkin elimination."""
    rows = {tuple(map(Fraction, row)) for row in rows}
    while rows and len(next(iter(rows))) > 1:
        above, below = ([[a / abs(row[0]) for a in row[1:]] for row in rows if s * row[0] > 0] for s in (1, -1))
        sums = [[a + b for a, b in zip(p, q, strict=True)] for p in above for q in below]
        rows = tightest([row[1:] for row in rows if row[0] == 0] + sums)
        if any(row[-1] < 0 and not any(row[:-1]) for row in rows):
            return False
    return all(row[0] >= 0 for row in rows)


@dataclass
class Hostile:
    R: np.ndarray
    c: np.ndarray
    B: np.ndarray
    d: np.ndarray
    x0: np.ndarray
    ridge: float = 0.0
    common: float = 0.0
    level: float = 0.0
    roots: np.ndarray | None = None
    low: float = -np.inf
    high: float = np.inf
    A: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    b: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def g(self, x):
        roots = 0 if self.roots is None else self.roots @ np.sqrt(x)
        return (
            ((self.R @ x) ** 2).sum() / 2 + (self.ridge + self.common) * (x @ x) / 2 + self.c @ x + self.level + roots
        )

    def h(self, x):
        return self.common * (x @ x) / 2 + self.level + np.abs(self.B @ x + self.d).sum()

    def grad_g(self, x):
        roots = 0 if self.roots is None else self.roots / (2 * np.sqrt(x))
        return self.R.T @ (self.R @ x) + (self.ridge + self.common) * x + self.c + roots

    def subgrad_h(self, x):
        return self.common * x + self.B.T @ np.sign(self.B @ x + self.d)

    def problem(self, form):
        if form == "graph":  # a kink that adds nothing
            return self.problem("blocks") + fn.Hinge().compose(np.zeros((1, len(self.c))), [-1])
        if form != "blocks":
            return dcx.Problem(
                self.g, self.h, **({"grad_g": self.grad_g, "subgrad_h": self.subgrad_h} if form == "callables" else {})
            )
        problem = fn.Linear(self.c) - fn.L1Norm().compose(self.B, self.d)
        if self.R.any():
            as_form = self.R.sum() % 2
            problem += fn.Quadratic(self.R.T @ self.R) if as_form else fn.SquaredNorm().compose(self.R) / 2
        if self.ridge:
            problem += self.ridge / 2 * fn.SquaredNorm()
        if self.common:
            problem += self.common / 2 * (fn.SquaredNorm() - fn.SquaredNorm().compose(np.eye(len(self.c))))
        if self.roots is not None:
            problem += fn.Smooth(lambda x: self.roots @ np.sqrt(x), lambda x: self.roots / (2 * np.sqrt(x)))
        return problem

    def arguments(self):
        bounds = {"bounds": Bounds(self.low, self.high)} if self.low > -np.inf or self.high < np.inf else {}
        return bounds | ({"constraints": LinearConstraint(self.A, ub=self.b)} if self.b.size else {})

    def rows(self):
        """Every constraint as row[:-1] @ x <= row[-1]."""
        eye = np.eye(len(self.c))
        rows = [[*a, b] for a, b in zip(self.A, self.b, strict=True)]
        rows += [[*sign * e, sign * limit] for sign, limit in ((1, self.high), (-1, self.low)) for e in eye]
        return np.array([row for row in rows if row[-1] < np.inf]).reshape(-1, len(eye) + 1)

    def value(self, x):
        """Exact, but for the square roots, which are added in extended precision."""
        z = exact(x)
        image = exact(self.R) @ z
        value = Fraction(image @ image + Fraction(self.ridge) * (z @ z)) / 2 + exact(self.c) @ z
        value -= np.abs(exact(self.B) @ z + exact(self.d)).sum()
        return value + (0 if self.roots is None else Fraction(float(self.roots @ np.sqrt(x.astype(np.longdouble)))))

    def magnitude(self, x):
        x = np.abs(x)
        terms = ((np.abs(self.R) @ x) ** 2).sum() + (self.ridge + self.common) * (x @ x) + np.abs(self.c) @ x
        roots = 0 if self.roots is None else self.roots @ np.sqrt(x)
        return terms + 2 * self.level + (np.abs(self.B) @ x + np.abs(self.d)).sum() + roots

    def is_empty(self):
        rows = self.rows()
        return not (has_solution(rows[: len(self.b)]) and has_solution(rows))  # the first is much quicker

    def is_unbounded(self):
        """Whether some ray of the set, along which Rx is constant, lowers some piece.

        dcx meets rows only to rounding, so a ray of the rows as they were written in decimals counts too.
        """
        if self.ridge or (self.low > -np.inf and self.high < np.inf) or self.is_empty():
            return False
        level = [[*sign * row, 0] for row in self.R for sign in (1, -1)]
        readings = (Fraction, lambda entry: Fraction(f"{entry:.13f}"))
        cones = [[[*map(read, row[:-1]), 0] for row in self.rows()] + level for read in readings]
        slopes = (exact(self.c) - exact(self.B).T @ np.array(s, object) for s in product((1, -1), repeat=len(self.B)))
        return any(has_solution([*cone, [*slope, -1]]) for slope in slopes for cone in cones)

    def violation(self, x):
        """The worst excess of a row, as a share of that row's own limit and terms."""
        rows = self.rows()
        excess = rows.astype(np.longdouble) @ np.r_[x, -1]
        sizes = np.abs(rows) @ np.r_[np.abs(x), 1] + 1e-3 * min(np.abs(x).max(), 1e6)  # a zero may hold a residue
        return max((float(e) / size for e, size in zip(excess, sizes, strict=True) if e > 0), default=0)

    def deepest_fall(self, x):
        """How far phi falls, before it rises or meets a face, along the steepest direction of each active piece."""
        rows, size = self.rows(), np.abs(x).max()
        slack = rows[:, -1] - rows[:, :-1] @ x
        is_active = slack <= np.linalg.norm(rows[:, :-1], axis=1) * (1e-7 * min(size, 1) + 1e-13 * size)
        image, deepest = self.B @ x + self.d, 0
        smooth = self.R.T @ (self.R @ x) + self.ridge * x + self.c
        if self.roots is not None:
            smooth = smooth + self.roots / (2 * np.sqrt(np.maximum(x, 1e-16)))
        for signs in product(*[(1, -1) if abs(y) < 1e-10 * size or y == 0 else (np.sign(y),) for y in image]):
            direction = self.B.T @ signs - smooth
            length = np.abs(direction).max()
            if is_active.any():
                normals = rows[is_active, :-1]
                direction -= normals.T @ nnls(normals.T, direction, maxiter=200)[0]
            if np.abs(direction).max() <= 1e-5 * max(length, np.abs(self.c).max()):
                continue
            direction /= np.abs(direction).max()
            last = here = self.value(x)
            for step in max(size, 1) * np.logspace(-6, -1, 6):
                z = np.clip(x + step * direction, self.low, self.high)
                if self.violation(z) > 1e-14 or (value := self.value(z)) > last:
                    break
                last = value
            deepest = max(deepest, float(here - last))
        return deepest


def make_hostile(kind, rng):
    n = int(rng.integers(2, 5))

    def integers(*shape, most=3):
        return rng.integers(-most, most + 1, shape).astype(float)

    R, B = integers(rng.integers(1, n + 1), n), integers(rng.integers(1, 3), n, most=2)
    x0 = rng.normal(size=n) * rng.choice([1, 1, 1, 1e4, 1e8]) if rng.random() < 0.7 else integers(n)
    case = Hostile(R, integers(n), B, integers(len(B)), x0)
    if kind in ("flat", "nearly flat"):
        case.R = R = R[: n - 1]
        case.c = R.T @ integers(len(R))
        if rng.random() < 0.6:  # h is level along the null space of R too
            case.B = integers(len(B), len(R), most=1) @ R
        if rng.random() < 0.3:
            case.common = float(rng.choice([1, 1024]))
    if kind == "nearly flat":
        tiny = 2.0 ** -rng.integers(15, 40)
        if rng.random() < 0.5:
            case.ridge = tiny * max(case.common, 1)
        case.c = case.c + rng.choice([0, tiny, 1]) * integers(n)
    if kind == "cancelling":
        case.ridge = float(rng.integers(2))
        case.common, case.level = rng.integers(2, size=2) * 2.0 ** rng.integers(10, [40, 64])
    has_rows = kind in KINDS[3:] or rng.random() < 0.3
    if has_rows:
        inside = np.abs(integers(n)) if kind == "infinite slopes" else integers(n)
        case.A = integers(rng.integers(1, n + 1), n) if rng.random() < 0.6 else rng.normal(size=(n, n)).round(3)
        case.b = case.A @ inside + rng.integers(0, 2, len(case.A))
    if kind == "dependent rows":
        tilted = -case.A[0] + 10.0 ** -rng.integers(5, 12) * integers(n)  # rows that are closer count as parallel
        case.A, case.b = np.vstack([case.A, tilted]), np.r_[case.b, tilted @ inside + rng.choice([0, 1e-6, 1])]
    if kind == "barely empty":
        weights, margin = rng.integers(1, 3, len(case.b)), rng.choice([1, -1], p=[0.8, 0.2]) * 10.0 ** -rng.integers(10)
        case.A, case.b = np.vstack([case.A, -weights @ case.A]), np.r_[case.b, -weights @ case.b - margin]
    if kind == "huge bounds" or rng.random() < 0.4:
        case.high = float(rng.choice([10, 1e6, 1e12, 1e20, 1e30]))
        case.low = rng.choice([-case.high, -np.inf, -5])
        if kind == "huge bounds" and rng.random() < 0.3:
            case.A, case.b = case.A[:0], case.b[:0]
    if kind == "infinite slopes":
        case.roots, case.low, case.high, case.x0 = (
            rng.integers(1, 9, n).astype(float),
            0,
            rng.choice([5, 1e6]),
            integers(n),
        )
    return case
