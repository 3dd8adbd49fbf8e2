"""Small sets {x : Ax <= b, low <= x <= high} that are hard in floating point, and their judgement in fractions."""

from fractions import Fraction

import numpy as np

#: Each kind, with the share of its cases that double precision may leave undecided.
HARD_KINDS = {
    "huge bounds": 0.01,
    "small margin": 0.01,
    "mixed sizes": 0.01,
    "nearly dependent": 0.2,
    "tiny entries": 0.2,
}


def hard_set(kind, rng):
    n, m = int(rng.integers(2, 5)), int(rng.integers(2, 5))
    A = rng.integers(-3, 4, (m, n)).astype(float) if rng.random() < 0.5 else rng.normal(size=(m, n))
    point = rng.integers(-2, 3, n).astype(float)
    bound = 10.0 ** rng.choice([6, 12, 20, 30, np.inf], n)
    low, high = np.where(rng.random(n) < 0.3, point, -bound), bound
    slack = rng.normal(size=m)
    if kind in ("small margin", "nearly dependent"):
        # The last row opposes a sum of the others.
        A = A.round(0 if kind == "small margin" else 16)
        A = np.vstack([A, -rng.integers(1, 4, m) @ A])
        slack = np.r_[np.zeros(m), rng.choice([-1, 1]) * 10.0 ** rng.uniform(-15, 0)]
    if kind == "nearly dependent":
        A[-1] += 10.0 ** rng.uniform(-17, -5) * rng.normal(size=n)
    if kind == "tiny entries":
        A *= np.where(rng.random(A.shape) < 0.3, 10.0 ** rng.uniform(-20, -8, A.shape), 1)
    if kind == "mixed sizes":
        A[1:, 0] = 0
        point[0] = low[0] = high[0] / 2 if high[0] < np.inf else 1e15
    return A, A @ point + slack, low, high


def is_empty(A, b, low, high):
    """Fourier-Motzkin elimination."""
    n = low.size
    table = np.vstack([np.c_[A, b], np.c_[np.eye(n), high], np.c_[-np.eye(n), -low]])
    rows = {tuple(map(Fraction, row)): {i} for i, row in enumerate(table.tolist()) if row[-1] < np.inf}
    rows = list(rows.items())
    for j in range(n):
        above, below = ([(row, used) for row, used in rows if sign * row[j] > 0] for sign in (1, -1))
        rows = [(row, used) for row, used in rows if row[j] == 0]
        # A sum of more than j + 2 of the first rows is implied by the others (Chernikov's rule).
        rows += [
            (tuple(p / first[j] - q / second[j] for p, q in zip(first, second, strict=True)), some | others)
            for first, some in above
            for second, others in below
            if len(some | others) <= j + 2
        ]
    return any(row[-1] < 0 for row, _ in rows)


def holds_to_rounding(A, b, x):
    """Whether each row holds to 1e-13 of its own terms, and what larger entries of x may leave in it, 1e-9 at most."""
    residue = min(2e-14 * np.abs(x).max(), 1e-9)
    for row, limit in zip(A, b, strict=True):
        terms = [Fraction(a) * Fraction(value) for a, value in zip(row, x, strict=True)]
        if sum(terms) - Fraction(limit) > 1e-13 * sum(map(abs, terms)) + residue * np.abs(row).max():
            return False
    return True
