"""The nonsmooth test problems of Joki, Bagirov, Karmitsa and Mäkelä (2017), as plain functions with subgradients."""

from fractions import Fraction

import numpy as np

import dcx


class Function:
    """A formula, with a subgradient from complex steps. A maximum follows its first largest piece."""

    def __init__(self, formula):
        self.formula = formula

    def value(self, x):
        return float(np.real(self.formula(x)))

    def gradient(self, x):
        return np.array([np.imag(self.formula(x + 1e-100j * e)) for e in np.eye(len(x))]) * 1e100


def top(*pieces):
    return max(pieces, key=np.real)


def size(a):
    return top(a, -a)


def wedge(a, b):
    return top(0, size(a) - b)


def parts(x):
    s = x[0] ** 2 + x[1] ** 2
    return s - 2 * x[0] - 4 * x[1] + 4, s + x[0] ** 2 - 5 * x[0] - 2 * x[1] + 4, s + x[1] ** 2 - 4 * x[1] + 1


def g1(x):
    return top(x[0] ** 4 + x[1] ** 2, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])) + sum(parts(x))


def g2(x):
    return size(x[0] - 1) + 200 * wedge(x[0], x[1])


def h2(x):
    return 100 * (size(x[0]) - x[1])


def g3(x):
    ends = 10.1 * (size(x[1] - 1) + size(x[3] - 1)) + 4.95 * size(x[1] + x[3] - 2)
    return g2(x) + size(x[2] - 1) + 180 * wedge(x[2], x[3]) + ends


def misfits(x):
    return list(map(size, np.vander(np.arange(1, 21) / 20, len(x), increasing=True) @ (x - 1 / len(x))))


def g7(x):
    s, b = x @ x, size(x[1])
    return g2(x) + 10 * top(s + b, x[0] + s + b - 0.5, size(x[0] - x[1]) + b - 1, x[0] + s)


def g8(x):
    smooth = 9 - x @ [8, 6, 4] + x**2 @ [4, 2, 2]
    return smooth + 2 * sum(map(size, x)) + 10 * top(0, x @ [1, 1, 2] - 3, *-x)


#: g, h, the start and the minimum.
KINKED = {
    number: (Function(g), Function(h), np.array(x0, float), least)
    for number, (g, h, x0, least) in enumerate(
        [
            (g1, lambda x: top(*(sum(parts(x)) - part for part in parts(x))), (2, 2), 2),
            (g2, h2, (-1.2, 1), 0),
            (g3, lambda x: h2(x) + 90 * (size(x[2]) - x[3]) + 4.95 * size(x[1] - x[3]), (1, 3, 3, 1), 0),
            (lambda x: len(x) * top(*map(size, x)), lambda x: sum(map(size, x)), (1, 2, -3, -4, -5), 0),
            (lambda x: 20 * top(*misfits(x)), lambda x: sum(misfits(x)), (0.25, 0, 0, 0), 0),
            (lambda x: x[1] + 0.1 * x @ x + 10 * top(0, -x[1]), lambda x: size(x[0]) + size(x[1]), (10, 1), -2.5),
            (g7, lambda x: h2(x) + 10 * (x @ x + size(x[1])), (-2, 1), 0.5),
            (g8, lambda x: size(x[0] - x[1]) + size(x[0] - x[2]), (0.5, 0.5, 0.5), 3.5),
        ],
        start=1,
    )
}


def two_centres():
    """Their ninth problem, which is level along a ray on which g and h grow. Returns it and its exact value."""
    points = np.array([[2, 0], [2, 1], [3, 0], [0, 2], [1, 2]])

    def squares(x):
        return ((x.reshape(2, 1, 2) - points) ** 2).sum(axis=2)

    def pulls(x, which):
        return (2 * (x.reshape(2, 1, 2) - points) * which[..., None]).sum(axis=1).ravel()

    problem = dcx.Problem(
        lambda x: squares(x).sum(),
        lambda x: squares(x).max(axis=0).sum(),
        grad_g=lambda x: pulls(x, np.ones((2, 5))),
        subgrad_h=lambda x: pulls(x, squares(x).argmax(axis=0) == np.arange(2)[:, None]),
    )
    return problem, lambda x: float(squares(np.array(list(map(Fraction, x)))).min(axis=0).sum())
