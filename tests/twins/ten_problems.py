"""The ten nonsmooth DC test problems of Joki, Bagirov, Karmitsa and Mäkelä (2017), stated with blocks."""

import numpy as np

from dcx.functions import Exp, Hinge, L1Norm, Linear, LinfNorm, Max, Power, SquaredNorm


def magnitude(row, constant=0.0):
    return L1Norm().compose([row], [constant])


def squares(weights):
    return SquaredNorm().compose(np.diag(np.sqrt(weights)))


def valley(n, i, outer, inner):
    """|x_i - 1| + outer max(0, |x_i| - x_(i+1)) - inner (|x_i| - x_(i+1))"""
    axes = np.eye(n)
    wall = magnitude(axes[i]) - Linear(axes[i + 1])
    return magnitude(axes[i], -1) + outer * Max(0, wall) - inner * wall


def first():
    s = SquaredNorm()
    a, b, c = s + Linear([-2, -4]) + 4, squares([2, 1]) + Linear([-5, -2]) + 4, squares([1, 2]) + Linear([0, -4]) + 1
    pieces = Power(4).compose([[1, 0]]) + squares([0, 1]), s.compose(np.eye(2), [-2, -2]), 2 * Exp().compose([[-1, 1]])
    return Max(*pieces) + a + b + c - Max(a + b, b + c, a + c), [2, 2], 2.0


def third():
    pairs = 10.1 * (magnitude([0, 1, 0, 0], -1) + magnitude([0, 0, 0, 1], -1))
    pairs += 4.95 * (magnitude([0, 1, 0, 1], -2) - magnitude([0, 1, 0, -1]))
    return valley(4, 0, 200, 100) + valley(4, 2, 180, 90) + pairs, [1, 3, 3, 1], 0.0


def fourth(n):
    i = np.arange(1.0, n + 1)
    return n * LinfNorm() - L1Norm(), np.where(i < (n + 1) / 2, i, -i), 0.0


def fifth(n):
    powers = (np.arange(1, 21)[:, None] / 20) ** np.arange(n)
    return (20 * LinfNorm() - L1Norm()).compose(powers, -powers.sum(axis=1) / n), np.eye(n)[0] / n, 0.0


def sixth():
    return Linear([0, 1]) + 0.1 * SquaredNorm() + 10 * Hinge().compose([[0, -1]]) - L1Norm(), [10, 1], -2.5


def seventh():
    s, height, first_axis = SquaredNorm(), magnitude([0, 1]), Linear([1, 0])
    peak = Max(s + height, first_axis + s + height - 0.5, magnitude([1, -1]) + height - 1, first_axis + s)
    return valley(2, 0, 200, 100) + 10 * peak - 10 * (s + height), [-2, 1], 0.5


def eighth():
    walls = Max(0, Linear([1, 1, 2]) - 3, *(Linear(-axis) for axis in np.eye(3)))
    g = 9 + Linear([-8, -6, -4]) + 2 * L1Norm() + squares([4, 2, 2]) + 10 * walls
    return g - L1Norm().compose([[1, -1, 0], [1, 0, -1]]), [0.5] * 3, 3.5


def ninth():
    total = 0
    for site in np.array([[2, 0], [2, 1], [3, 0], [0, 2], [1, 2]]):
        both = [SquaredNorm().compose(half, -site) for half in np.split(np.eye(4), 2)]
        total = total + both[0] + both[1] - Max(*both)
    return total, [4, 2, 4, 2], 11 / 6


def tenth(n):
    return SquaredNorm() - L1Norm().compose(np.diff(np.eye(n), axis=0)), 0.1 * np.arange(1, n + 1), 1.5 - n


def ten_problems(sizes):
    """Name, expression, start and least value. Problems 4, 5 and 10 come in each of the sizes."""
    second = valley(2, 0, 200, 100), [-1.2, 1], 0.0
    cases = {"1": first(), "2": second, "3": third(), "6": sixth(), "7": seventh(), "8": eighth(), "9": ninth()}
    for n in sizes:
        cases |= {f"4, n = {n}": fourth(n), f"5, n = {n}": fifth(n), f"10, n = {n}": tenth(n)}
    return [(name, *case) for name, case in cases.items()]
