"""Each building block beside a plain NumPy function of the same value.

The data are small integers and the points lie on a grid, so that kinks are met exactly. The twins compute in the
precision of their argument.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dcx import functions as fn
from dcx._core.objectives.inspector import Inspector
from dcx._core.runtime.context import Context


class Pair(NamedTuple):
    """An expression, and the twins of its g and h."""

    expression: object
    g: Callable
    h: Callable

    def value(self, x):
        return self.g(x) - self.h(x)

    def slope(self, x, v):
        """The directional derivative, by extrapolating two one-sided differences."""
        x, step = np.asarray(x, np.longdouble), 2.0**-16
        near, far = (self.value(x + t * v) - self.value(x) for t in (step, 2 * step))
        return float((4 * near - far) / (2 * step))


def zero(x):
    return 0.0


def huber(x, delta):
    return np.where(abs(x) <= delta, x * x / 2, delta * (abs(x) - delta / 2)).sum()


def integers(rng, *shape):
    return rng.integers(-2, 3, shape) * (rng.random(shape) < 0.7) * 1.0


def block(name, rng, n, store):
    """A block in n variables, and its twin. `store` converts its matrices."""
    m = int(rng.integers(1, 3 * n + 3))
    A, b, c, Q = integers(rng, m, n), integers(rng, m), integers(rng, n), integers(rng, n, n)
    signs, k, gram = rng.choice([-1.0, 1.0], m), int(rng.integers(1, n + 1)), A.T @ A

    def logistic(x):
        return np.logaddexp(0, -signs * (A @ x)).sum()

    return {
        "Linear": lambda: (fn.Linear(c), lambda x: c @ x),
        "Quadratic": lambda: (fn.Quadratic(store(Q), c), lambda x: x @ Q @ x / 2 + c @ x),
        "ConvexQuadratic": lambda: (fn.Quadratic(store(gram)), lambda x: x @ gram @ x / 2),
        "SquaredNorm": lambda: (fn.SquaredNorm(), lambda x: x @ x),
        "LeastSquares": lambda: (fn.LeastSquares(store(A), b), lambda x: ((A @ x - b) ** 2).sum() / 2),
        "Logistic": lambda: (fn.Logistic(store(A), signs), logistic),
        "Huber": lambda: (fn.Huber(k / 2), lambda x: huber(x, k / 2)),
        "Smooth": lambda: (fn.Smooth(lambda x: np.cos(x).sum(), lambda x: -np.sin(x)), lambda x: np.cos(x).sum()),
        "L1Norm": lambda: (fn.L1Norm(), lambda x: abs(x).sum()),
        "L2Norm": lambda: (fn.L2Norm(), lambda x: np.sqrt(x @ x)),
        "LinfNorm": lambda: (fn.LinfNorm(), lambda x: abs(x).max()),
        "LargestK": lambda: (fn.LargestK(k), lambda x: np.sort(abs(x))[-k:].sum()),
        "MaxAffine": lambda: (fn.MaxAffine(store(A), b), lambda x: (A @ x + b).max()),
        "Max": lambda: (
            fn.Max(fn.SquaredNorm() / 2, fn.Linear(c) + 1, fn.LeastSquares(store(A), b) / 4, 1),
            lambda x: max(x @ x / 2, c @ x + 1, ((A @ x - b) ** 2).sum() / 8, 1),
        ),
        "CurvedMax": lambda: (
            fn.Max(fn.Huber(1), fn.Logistic(store(A), signs) / m, -fn.Linear(c)),
            lambda x: max(huber(x, 1), logistic(x) / m, -c @ x),
        ),
        "Convex": lambda: (fn.Convex(lambda x: abs(x).sum(), np.sign), lambda x: abs(x).sum()),
    }[name]()


SMOOTH = ["Linear", "Quadratic", "ConvexQuadratic", "SquaredNorm", "LeastSquares", "Logistic", "Huber", "Smooth"]
NONSMOOTH = ["L1Norm", "L2Norm", "LinfNorm", "LargestK", "MaxAffine", "Max", "CurvedMax", "Convex"]
NOT_PIECEWISE_QUADRATIC = {"Logistic", "Smooth", "L2Norm", "CurvedMax", "Convex"}


def draw(rng, n, added, subtracted):
    """A random expression from the named blocks: dense or sparse, composed or not. An added L1Norm is weighted."""
    expression, sides = fn.Linear(np.zeros(n)), ([], [])
    for side, names in enumerate((added, subtracted)):
        for name in names:
            store = sparse.csr_array if rng.random() < 0.5 else np.asarray
            if rng.random() < 0.5:
                term, twin = block(name, rng, n, store)
            else:
                m = int(rng.integers(1, 2 * n + 2))
                A, b = integers(rng, m, n), integers(rng, m)
                if name == "L1Norm" and side == 0:
                    m, A, b = n, np.diag(integers(rng, n)), np.zeros(n)
                term, outer = block(name, rng, m, store)
                term, twin = term.compose(store(A), b), lambda x, outer=outer, A=A, b=b: outer(A @ x + b)
            weight = float(rng.choice([0.5, 1, 2]))
            expression = expression - weight * term if side else expression + weight * term
            sides[side].append((weight, twin))
    g, h = (lambda x, terms=terms: sum(weight * twin(x) for weight, twin in terms) for terms in sides)
    return Pair(expression, g, h)


def inspect(expression, x, published=False):
    inspector = Inspector(expression._compile(Context(), np.shape(x), published))
    inspector.move_to(x)
    return inspector
