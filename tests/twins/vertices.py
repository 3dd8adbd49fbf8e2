"""Which vertices of [-10, 10]^n are fixed points for maximising max(Cx + d), straight from the definitions."""

from itertools import product

import numpy as np

HALF_WIDTH = 10.0


def all_vertices(n):
    return np.array(list(product([-HALF_WIDTH, HALF_WIDTH], repeat=n)))


def is_stationary(C, d, x):
    """With one active piece this is also DCA's fixed point: every coordinate is pushed against its bound."""
    return bool((C[np.argmax(C @ x + d)] * x >= 0).all())


def is_gfd_fixed(C, d, x):
    """A convex function is largest at an end of an edge."""
    neighbours = x * (1 - 2 * np.eye(len(x)))
    return bool((neighbours @ C.T + d).max() <= (C @ x + d).max())


def is_pra_fixed(C, d, x, eps):
    values = C @ x + d
    targets = np.clip(x + C[values >= values.max() - eps], -HALF_WIDTH, HALF_WIDTH)
    targets = targets[(targets != x).any(axis=1)]
    scores = -(targets @ C.T + d).max(axis=1) + 0.5 * ((targets - x) ** 2).sum(axis=1)
    return bool((scores >= -values.max()).all())
