"""Problems of about 1,000 variables, as NumPy callables with sparse Jacobians."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

import dcx


class Sparse(NamedTuple):
    """`entries(x)` are those of the Jacobian of `rows`, at `places`."""

    fun: Callable[[Any], float]
    grad: Callable[[Any], Any]
    rows: Callable[[Any], Any]
    entries: Callable[[Any], Any]
    places: tuple[Any, Any]
    limits: tuple[Any, Any]
    x0: Any
    bounds: tuple[Any, Any] = (-np.inf, np.inf)


def _banded(count: int, *columns: Any) -> tuple[Any, Any]:
    return np.tile(np.arange(count), len(columns)), np.concatenate(columns)


def chained(n: int) -> Sparse:
    """Rosenbrock's function, with a cubic equality on every other triple of neighbours."""
    i = np.arange(0, n - 2, 2)
    return Sparse(
        optimize.rosen,
        optimize.rosen_der,
        lambda x: x[i] ** 3 + 2 * x[i + 1] + np.sin(x[i + 2]) - 3,
        lambda x: np.r_[3 * x[i] ** 2, np.full(i.size, 2.0), np.cos(x[i + 2])],
        _banded(i.size, i, i + 1, i + 2),
        (0.0, 0.0),
        np.full(n, 0.5),
    )


def pendulum(n: int) -> Sparse:
    """Bring a pendulum to rest with a bounded torque. The variables are angles, speeds and torques."""
    steps = n // 3
    h, (a, v, u) = 6 / steps, np.arange(steps - 1) + steps * np.arange(3)[:, None]
    ones, low = np.ones(a.size), np.repeat([-np.inf, -np.inf, -0.5], steps)
    high = -low
    low[[0, steps]] = high[[0, steps]] = 2.0, 0.0
    first, second = _banded(a.size, a + 1, a, v), _banded(a.size, v + 1, v, a, u)
    return Sparse(
        lambda x: h * x @ x,
        lambda x: 2 * h * x,
        lambda x: np.r_[x[a + 1] - x[a] - h * x[v], x[v + 1] - x[v] + h * (np.sin(x[a]) - x[u])],
        lambda x: np.r_[ones, -ones, -h * ones, ones, -ones, h * np.cos(x[a]), -h * ones],
        (np.r_[first[0], a.size + second[0]], np.r_[first[1], second[1]]),
        (0.0, 0.0),
        np.clip(np.zeros(3 * steps), low, high),
        (low, high),
    )


def discs(n: int) -> Sparse:
    """A smooth fit to random data, in which each pair of neighbours stays in the unit disc."""
    data, i = np.random.default_rng(0).standard_normal(n), np.arange(n - 1)
    return Sparse(
        lambda x: np.sum(np.log(np.cosh(x - data))) + np.sum(np.diff(x) ** 2) / 10,
        lambda x: np.tanh(x - data) - np.diff(np.diff(x), prepend=0, append=0) / 5,
        lambda x: x[i] ** 2 + x[i + 1] ** 2,
        lambda x: np.r_[2 * x[i], 2 * x[i + 1]],
        _banded(i.size, i, i + 1),
        (-np.inf, 1.0),
        np.zeros(n),
    )


def spins(n: int) -> Sparse:
    """Unit vectors in the plane, coupled in a ring, in a random field."""
    field, i = np.random.default_rng(1).standard_normal(n), np.arange(0, n, 2)
    return Sparse(
        lambda x: -x @ np.roll(x, 2) - field @ x,
        lambda x: -np.roll(x, 2) - np.roll(x, -2) - field,
        lambda x: x[i] ** 2 + x[i + 1] ** 2,
        lambda x: np.r_[2 * x[i], 2 * x[i + 1]],
        _banded(i.size, i, i + 1),
        (1.0, 1.0),
        np.full(n, 0.5),
    )


def hanging_chain(n: int) -> Sparse:
    """Links of limited length hang between two hooks, over a floor."""
    count = n // 2
    i, j = np.arange(count - 1), count + np.arange(count - 1)
    low, high = np.repeat([-np.inf, -0.2 * count], count), np.full(2 * count, np.inf)
    ends = [0, count - 1, count, -1]
    low[ends] = high[ends] = 0.0, 0.7 * count, 0.0, 0.0
    weights = np.repeat([0.0, 1.0], count)
    return Sparse(
        lambda x: weights @ x,
        lambda x: weights,
        lambda x: (x[i + 1] - x[i]) ** 2 + (x[j + 1] - x[j]) ** 2,
        lambda x: 2 * np.r_[x[i + 1] - x[i], x[i] - x[i + 1], x[j + 1] - x[j], x[j] - x[j + 1]],
        _banded(i.size, i + 1, i, j + 1, j),
        (-np.inf, 1.0),
        np.r_[np.linspace(0, 0.7 * count, count), np.zeros(count)],
        (low, high),
    )


PROBLEMS = (chained, pendulum, discs, spins, hanging_chain)


def by_dcx(case: Sparse, seconds: float) -> Any:
    shape = case.rows(case.x0).size, case.x0.size
    rows = optimize.NonlinearConstraint(
        case.rows, *case.limits, lambda x: sparse.csr_array((case.entries(x), case.places), shape=shape)
    )
    arguments = {"bounds": optimize.Bounds(*case.bounds), "constraints": rows, "options": {"max_time": seconds}}
    return optimize.minimize(case.fun, case.x0, jac=case.grad, method=dcx.scipy_method, **arguments)


def by_ipopt(case: Sparse, seconds: float) -> Any:
    """With its limited-memory Hessian."""
    import cyipopt

    class Callbacks:
        objective, gradient = staticmethod(case.fun), staticmethod(case.grad)
        constraints, jacobian = staticmethod(case.rows), staticmethod(case.entries)
        jacobianstructure = staticmethod(lambda: case.places)

    n, m = case.x0.size, case.rows(case.x0).size
    limits = [
        np.broadcast_to(side, size).copy() for pair, size in ((case.bounds, n), (case.limits, m)) for side in pair
    ]
    problem = cyipopt.Problem(n, m, Callbacks(), *limits)
    options = {"print_level": 0, "sb": "yes", "max_cpu_time": seconds, "hessian_approximation": "limited-memory"}
    for option in options.items():
        problem.add_option(*option)
    x, report = problem.solve(case.x0)
    return optimize.OptimizeResult(x=x, success=report["status"] in (0, 1))
