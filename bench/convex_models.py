"""Sparse convex models in CVXPY. Each maker takes a random generator and a multiple of the usual size."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

Generator = np.random.Generator


def scattered(rng: Generator, m: int, n: int, per_row: int, reach: int | None = None) -> Any:
    """Normal entries in random columns, within `reach` of the diagonal if that is given."""
    rows = np.repeat(np.arange(m), per_row)
    columns = (rows * n // m + rng.integers(reach or n, size=rows.size)) % n
    return sparse.csr_array((rng.normal(size=rows.size), (rows, columns)), shape=(m, n))


def steps(rng: Generator, n: int) -> Any:
    return np.repeat(rng.normal(size=n // 50 + 1), 50)[:n] + 0.3 * rng.normal(size=n)


def linear_program(rng: Generator, size: float) -> cp.Problem:
    n = int(1000 * size)
    A, x = scattered(rng, n // 2, n, 5, 200), cp.Variable(n)
    return cp.Problem(cp.Minimize(rng.normal(size=n) @ x), [A @ x <= A @ rng.random(n) + 0.1, x >= 0, x <= 1])


def transport(rng: Generator, size: float) -> cp.Problem:
    k = int(40 * size**0.5)
    plan, supply, demand = cp.Variable((k, k), nonneg=True), rng.dirichlet(np.ones(k)), rng.dirichlet(np.ones(k))
    cost = cp.sum(cp.multiply(rng.random((k, k)), plan))
    return cp.Problem(cp.Minimize(cost), [cp.sum(plan, axis=1) == k * supply, cp.sum(plan, axis=0) == k * demand])


def quadratic_program(rng: Generator, size: float) -> cp.Problem:
    n = int(1000 * size)
    A, B, x = scattered(rng, n // 2, n, 5, 200), scattered(rng, n, n, 3, 200), cp.Variable(n)
    cost = cp.sum_squares(B @ x) + rng.normal(size=n) @ x
    return cp.Problem(cp.Minimize(cost), [A @ x <= A @ rng.random(n) + 0.1, x >= -2, x <= 2])


def unstructured_program(rng: Generator, size: float) -> cp.Problem:
    n = int(400 * size)
    A, x = scattered(rng, n // 2, n, 6), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - rng.normal(size=n))), [A @ x == A @ rng.random(n), x >= 0])


def portfolio(rng: Generator, size: float) -> cp.Problem:
    n = int(1000 * size)
    loadings, x = scattered(rng, n, 30, 5).T, cp.Variable(n, nonneg=True)
    risk = cp.sum_squares(loadings @ x) + cp.sum_squares(cp.multiply(rng.uniform(0.5, 2, n), x))
    return cp.Problem(cp.Minimize(risk - 0.1 * rng.normal(size=n) @ x), [cp.sum(x) == 1])


def support_vectors(rng: Generator, size: float) -> cp.Problem:
    m, n = int(1000 * size), int(200 * size)
    A, w = scattered(rng, m, n, 6, 100), cp.Variable(n)
    labels = np.sign(A @ rng.normal(size=n) + rng.normal(size=m))
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(labels, A @ w))) + cp.norm1(w)))


def isotonic_fit(rng: Generator, size: float) -> cp.Problem:
    n = int(500 * size)
    x, y = cp.Variable(n), np.linspace(0, 3, n) + rng.normal(size=n)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [cp.diff(x) >= 0])


def convex_fit(rng: Generator, size: float) -> cp.Problem:
    n = int(1000 * size)
    x, y = cp.Variable(n), np.linspace(-2, 2, n) ** 2 + 0.3 * rng.normal(size=n)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [cp.diff(x, 2) >= 0])


def control(rng: Generator, size: float) -> cp.Problem:
    horizon, states, inputs = int(100 * size), 8, 3
    A, B = np.linalg.qr(rng.normal(size=(states, states)))[0] * 0.99, rng.normal(size=(states, inputs))
    x, u = cp.Variable((states, horizon + 1)), cp.Variable((inputs, horizon))
    dynamics = [x[:, 1:] == A @ x[:, :-1] + B @ u + 0.3 * rng.normal(size=(states, horizon))]
    limits = [x[:, 0] == 3 * rng.normal(size=states), u <= 0.2, u >= -0.2]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.1 * cp.sum_squares(u)), dynamics + limits)


def store(rng: Generator, size: float) -> cp.Problem:
    n = int(2000 * size)
    flow, prices = cp.Variable(n), 2 + np.sin(np.arange(n) / 4) + 0.3 * rng.normal(size=n)
    level, wear = cp.cumsum(flow), 0.05 * cp.sum_squares(flow)
    return cp.Problem(cp.Minimize(prices @ flow + wear), [level >= 0, level <= 10, flow >= -1, flow <= 1])


def variation_on_a_path(rng: Generator, size: float) -> cp.Problem:
    x = cp.Variable(int(4000 * size))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - steps(rng, x.size)) + 2 * cp.norm1(cp.diff(x))))


def variation_on_a_tree(rng: Generator, size: float) -> cp.Problem:
    x = cp.Variable(int(4000 * size))
    parents = (rng.random(x.size - 1) * np.arange(1, x.size)).astype(int)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - rng.normal(size=x.size)) + cp.norm1(x[1:] - x[parents])))


def variation_on_an_image(rng: Generator, size: float) -> cp.Problem:
    k = int(40 * size**0.5)
    picture = np.kron(rng.random((5, 5)), np.ones((k // 5 + 1,) * 2))[:k, :k] + 0.1 * rng.normal(size=(k, k))
    x = cp.Variable((k, k))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - picture) + 0.3 * cp.tv(x)))


def second_order_cones(rng: Generator, size: float) -> cp.Problem:
    n, count = int(600 * size), int(300 * size)
    A, C, x = scattered(rng, 3 * count, n, 3, 50), scattered(rng, count, n, 2, 50), cp.Variable(n)
    lengths = cp.norm(cp.reshape(A @ x + rng.uniform(-0.5, 0.5, 3 * count), (3, count), order="F"), axis=0)
    return cp.Problem(cp.Minimize(rng.normal(size=n) @ x), [lengths <= C @ x + 1, x >= -3, x <= 3])


def network_utility(rng: Generator, size: float) -> cp.Problem:
    n = int(500 * size)
    routes, rates = abs(scattered(rng, n, n // 2, 3, 50)).T, cp.Variable(n)
    return cp.Problem(cp.Maximize(rng.uniform(1, 2, n) @ cp.log(rates)), [routes @ rates <= 1])


def geometric_program(rng: Generator, size: float) -> cp.Problem:
    n, count = int(300 * size), int(200 * size)
    A, x = scattered(rng, 4 * count, n, 3, 50), cp.Variable(n)
    sums = cp.log_sum_exp(cp.reshape(A @ x - 2 - rng.random(4 * count), (4, count), order="F"), axis=0)
    return cp.Problem(cp.Minimize(rng.normal(size=n) @ x), [sums <= 0, x >= -5, x <= 5])


MODELS: dict[str, Callable[[Generator, float], cp.Problem]] = {
    "linear program": linear_program,
    "transport": transport,
    "quadratic program": quadratic_program,
    "unstructured quadratic program": unstructured_program,
    "portfolio": portfolio,
    "support vectors": support_vectors,
    "isotonic fit": isotonic_fit,
    "convex fit": convex_fit,
    "control": control,
    "store with cumsum": store,
    "total variation, path": variation_on_a_path,
    "total variation, tree": variation_on_a_tree,
    "total variation, image": variation_on_an_image,
    "second-order cones": second_order_cones,
    "network utility": network_utility,
    "geometric program": geometric_program,
}
