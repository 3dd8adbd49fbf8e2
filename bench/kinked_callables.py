"""Problems whose g and h are Python functions with kinks. Each returns its value and one subgradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray

Oracle = Callable[[FloatArray], tuple[float, FloatArray]]


class Case(NamedTuple):
    g: Oracle
    h: Oracle | None
    x0: FloatArray
    least: float | None  # None where it is not known


def total(*parts: Oracle) -> Oracle:
    def oracle(x: FloatArray) -> tuple[float, FloatArray]:
        values, slopes = zip(*(part(x) for part in parts), strict=True)
        return sum(values), np.sum(slopes, axis=0)

    return oracle


def largest(*parts: Oracle) -> Oracle:
    return lambda x: max((part(x) for part in parts), key=lambda pair: pair[0])


def times(weight: float, part: Oracle) -> Oracle:
    def oracle(x: FloatArray) -> tuple[float, FloatArray]:
        value, slope = part(x)
        return weight * value, weight * slope

    return oracle


def quadratic(squares: Any, linear: Any = 0.0, constant: float = 0.0) -> Oracle:
    squares, linear = np.asarray(squares, float), np.asarray(linear, float)
    return lambda x: (x @ (squares * x + linear) + constant, 2 * squares * x + linear)


def l1(rows: Any, offset: Any = 0.0) -> Oracle:
    rows = np.atleast_2d(np.asarray(rows, float))
    return lambda x: (np.abs(r := rows @ x + offset).sum(), np.sign(r) @ rows)


def top(rows: Any, offset: Any = 0.0) -> Oracle:
    rows = np.asarray(rows, float)
    return lambda x: ((r := rows @ x + offset).max(), rows[r.argmax()])


def linf(rows: FloatArray, offset: Any = 0.0) -> Oracle:
    return top(np.vstack([rows, -rows]), np.outer([1, -1], offset + np.zeros(len(rows))).ravel())


def length(x: FloatArray) -> tuple[float, FloatArray]:
    norm = float(np.linalg.norm(x))
    return norm, x / (norm or 1.0)


def _valley(n: int, i: int, steepness: float) -> tuple[Oracle, Oracle]:
    a, b = np.eye(n)[i : i + 2]
    g = total(l1(a, -1), times(2 * steepness, top([0 * a, a - b, -a - b])))
    return g, times(steepness, total(l1(a), quadratic(0, -b)))


def _links(pieces: Callable[[FloatArray, FloatArray], Any], *, outer_sum: bool = True) -> Oracle:
    """The sum over neighbours (a, b) of the largest piece, or the largest of the sums. A piece is (f, df/da, df/db)."""

    def oracle(x: FloatArray) -> tuple[float, FloatArray]:
        with np.errstate(over="ignore", invalid="ignore"):
            table = np.array(pieces(x[:-1], x[1:]))
            best = table[:, 0].argmax(axis=0) if outer_sum else table[:, 0].sum(axis=1).argmax()
            values, left, right = table[best, :, np.arange(x.size - 1)].T
            return values.sum(), np.r_[left, 0] + np.r_[0, right]

    return oracle


def _cb3(a: FloatArray, b: FloatArray) -> Any:
    rise = 2 * np.exp(b - a)
    return (a**4 + b**2, 4 * a**3, 2 * b), ((2 - a) ** 2 + (2 - b) ** 2, 2 * a - 4, 2 * b - 4), (rise, -rise, rise)


def _lq(a: FloatArray, b: FloatArray) -> Any:
    return (-a - b, 0 * a - 1, 0 * b - 1), (-a - b + a * a + b * b - 1, 2 * a - 1, 2 * b - 1)


def _mifflin(a: FloatArray, b: FloatArray) -> Any:
    return [(-a + k * (a * a + b * b - 1), 2 * k * a - 1, 2 * k * b) for k in (3.75, 0.25)]


def ten_problems(sizes: tuple[int, ...] = (10, 100)) -> dict[str, Case]:
    """Those of Joki, Bagirov, Karmitsa and Mäkelä (2017). Problems 4, 5 and 10 come in each of the sizes."""
    a, b, c = quadratic(1, [-2, -4], 4), quadratic([2, 1], [-5, -2], 4), quadratic([1, 2], [0, -4], 1)
    (g2, h2), (g3, h3), (g3b, h3b) = _valley(2, 0, 100), _valley(4, 0, 100), _valley(4, 2, 90)
    ends = l1([[0, 10.1, 0, 0], [0, 0, 0, 10.1], [0, 4.95, 0, 4.95]], [-10.1, -10.1, -9.9])
    bowl, shifted = total(quadratic(1), l1([0, 1])), quadratic(0, [1, 0], -0.5)
    peak = largest(bowl, total(bowl, shifted), total(l1([[1, -1], [0, 1]]), quadratic(0, 0, -1)), quadratic(1, [1, 0]))
    walls = times(10, top(np.vstack([[0, 0, 0], [1, 1, 2], -np.eye(3)]), [0, -3, 0, 0, 0]))
    sites = np.array([[2, 0], [2, 1], [3, 0], [0, 2], [1, 2]])
    pairs = [[quadratic(half, -2 * half * np.tile(p, 2), p @ p) for half in np.eye(2).repeat(2, 1)] for p in sites]
    stated: dict[str, tuple[Oracle, Oracle, Any, float]] = {
        "1": (total(_links(_cb3), a, b, c), largest(total(a, b), total(b, c), total(a, c)), [2, 2], 2),
        "2": (g2, h2, [-1.2, 1], 0),
        "3": (total(g3, g3b, ends), total(h3, h3b, l1([0, 4.95, 0, -4.95])), [1, 3, 3, 1], 0),
        "6": (total(quadratic(0.1, [0, 1]), top([[0, 0], [0, -10]])), l1(np.eye(2)), [10, 1], -2.5),
        "7": (total(g2, times(10, peak)), total(h2, times(10, bowl)), [-2, 1], 0.5),
        "8": (
            total(quadratic([4, 2, 2], [-8, -6, -4], 9), l1(2 * np.eye(3)), walls),
            l1([[1, -1, 0], [1, 0, -1]]),
            [0.5] * 3,
            3.5,
        ),
        "9": (total(*(total(*p) for p in pairs)), total(*(largest(*p) for p in pairs)), [4, 2, 4, 2], 11 / 6),
    }
    for n in sizes:
        i, powers = np.arange(1.0, n + 1), np.vander(np.arange(1, 21) / 20, n, increasing=True)
        offset = -powers.sum(axis=1) / n
        stated[f"4, n = {n}"] = times(n, linf(np.eye(n))), l1(np.eye(n)), np.where(i < (n + 1) / 2, i, -i), 0
        stated[f"5, n = {n}"] = times(20, linf(powers, offset)), l1(powers, offset), np.zeros(n), 0
        stated[f"10, n = {n}"] = quadratic(1), l1(np.diff(np.eye(n), axis=0)), 0.1 * i, 1.5 - n
    return {name: Case(g, h, np.array(x0, float), least) for name, (g, h, x0, least) in stated.items()}


def harder_problems(n: int, seed: int = 0) -> dict[str, Case]:
    """Chained maxima, fits with many tied kinks, and a largest eigenvalue."""
    rng, i, ones = np.random.default_rng(seed), np.arange(1.0, n + 1), np.ones(n)
    data, truth = rng.normal(size=(3 * n, n)), rng.normal(size=n)
    outliers = np.where(rng.random(3 * n) < 0.1, 10 * rng.standard_cauchy(3 * n), 0)
    noisy = data @ truth + rng.normal(size=3 * n)
    steps = np.repeat(rng.normal(size=5), -(-n // 5))[:n] + 0.3 * rng.normal(size=n)
    forms = rng.normal(size=(n, 12, 12))
    forms += forms.transpose(0, 2, 1)
    centres = rng.normal(size=(10, n))

    def eigenvalue(x: FloatArray) -> tuple[float, FloatArray]:
        values, vectors = np.linalg.eigh(np.tensordot(x - truth, forms, 1))
        return values[-1], forms @ vectors[:, -1] @ vectors[:, -1]

    def squares(x: FloatArray) -> tuple[float, FloatArray]:
        return (x * x).max(), 2 * x * (i == 1 + (x * x).argmax())

    bowls = [quadratic(10 ** rng.uniform(-1, 1, n), centre) for centre in centres]
    return {
        "chained LQ": Case(_links(_lq), None, -0.5 * ones, -(n - 1) * 2**0.5),
        "chained CB3, sum of maxima": Case(_links(_cb3), None, 2 * ones, 2.0 * (n - 1)),
        "chained CB3, maximum of sums": Case(_links(_cb3, outer_sum=False), None, 2 * ones, 2.0 * (n - 1)),
        "chained Mifflin": Case(_links(_mifflin), None, -ones, None),
        "largest square less the mean": Case(squares, quadratic(0.5 / n), np.where(i <= n / 2, i, -i), 0.0),
        "Hilbert rows": Case(linf(1 / (i[:, None] + i - 1)), None, ones, 0.0),
        "ten bowls less a norm": Case(largest(*bowls), length, ones, None),
        "deviations with outliers": Case(l1(data, -data @ truth - outliers), None, 0 * ones, np.abs(outliers).sum()),
        "deviations less a norm": Case(l1(data, -noisy), length, 0 * ones, None),
        "largest deviation": Case(linf(data, -noisy), None, 0 * ones, None),
        "total variation less l1": Case(
            total(quadratic(1, -2 * steps), l1(np.diff(np.eye(n), axis=0))), l1(0.2 * np.eye(n)), 0 * ones, None
        ),
        "l1 less l2 of a fit": Case(total(l1(data[: n // 2], -noisy[: n // 2]), l1(np.eye(n))), length, 0 * ones, None),
        "largest eigenvalue": Case(total(eigenvalue, quadratic(1)), None, 0 * ones, None),
    }
