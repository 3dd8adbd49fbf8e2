"""Nonconvex curved models in CVXPY. Each maker takes a random generator and a multiple of the usual size.

The variables hold the start. Distances are stated by their squares, which CVXPY's own nonlinear path requires.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

Generator = np.random.Generator


def box_and_ball(rng: Generator, size: float) -> cp.Problem:
    n = int(1000 * size)
    rows = np.repeat(np.arange(n), 3)
    Q = sparse.csr_array((rng.normal(size=3 * n), (rows, (rows + rng.integers(100, size=3 * n)) % n)), shape=(n, n))
    x = cp.Variable(n, bounds=[-1, 1], value=rng.uniform(-0.1, 0.1, n))
    return cp.Problem(cp.Minimize(x @ (Q @ x) + rng.normal(size=n) @ x), [cp.sum_squares(x) <= n / 4])


def _outside_discs(rng: Generator, places: cp.Expression) -> list[cp.Constraint]:
    centres = np.linspace(1.5, 8.5, 5)[:, None] + rng.uniform(-0.6, 0.6, (5, 2))
    discs = zip(centres, rng.uniform(0.5, 0.9, 5), strict=True)
    return [cp.square(places[:, 0] - x) + cp.square(places[:, 1] - y) >= radius**2 for (x, y), radius in discs]


def point_mass(rng: Generator, size: float) -> cp.Problem:
    """The least effort from corner to corner, with drag, around five discs."""
    steps = int(300 * size)
    dt, line = 10 / steps, np.linspace([0, 0], [10, 10], steps + 1)
    place, speed = cp.Variable(line.shape, value=line), cp.Variable(line.shape, value=np.ones(line.shape))
    thrust = cp.Variable((steps, 2), bounds=[-3, 3], value=np.zeros((steps, 2)))
    dynamics = [place[1:] == place[:-1] + dt * speed[:-1], speed[1:] == (1 - 0.1 * dt) * speed[:-1] + dt * thrust]
    ends = [place[0] == 0, place[steps] == 10, speed[0] == 0, speed[steps] == 0]
    return cp.Problem(cp.Minimize(dt * cp.sum_squares(thrust)), dynamics + ends + _outside_discs(rng, place))


def unicycle(rng: Generator, size: float) -> cp.Problem:
    """The same course for a vehicle that steers, whose dynamics are not linear."""
    steps = int(300 * size)
    dt, line = 10 / steps, np.linspace([0, 0], [10, 10], steps + 1)
    place, heading = cp.Variable(line.shape, value=line), cp.Variable(steps + 1, value=np.full(steps + 1, np.pi / 4))
    speed = cp.Variable(steps, bounds=[0, 3], value=np.full(steps, 1.4))
    turn = cp.Variable(steps, bounds=[-3, 3], value=np.zeros(steps))
    dynamics = [
        place[1:, 0] == place[:-1, 0] + dt * cp.multiply(speed, cp.nlp.cos(heading[:-1])),
        place[1:, 1] == place[:-1, 1] + dt * cp.multiply(speed, cp.nlp.sin(heading[:-1])),
        heading[1:] == heading[:-1] + dt * turn,
    ]
    effort = dt * (cp.sum_squares(speed) + cp.sum_squares(turn))
    return cp.Problem(cp.Minimize(effort), [*dynamics, place[0] == 0, place[steps] == 10, *_outside_discs(rng, place)])


def collision_avoidance(rng: Generator, size: float) -> cp.Problem:
    """Two vehicles whose straight courses cross, on the least fuel."""
    steps, eye = int(100 * size), np.eye(2)
    dt, fuel, constraints, states = 10 / steps, 0, [], []
    A, B = np.block([[eye, dt * eye], [0 * eye, (1 - 0.1 * dt) * eye]]), np.vstack([0 * eye, dt * eye])
    for course in ([[-2, 0], [2, 0]], [[0, -2], [0, 2]]):
        first, last = np.c_[course + rng.uniform(-0.3, 0.3, (2, 2)), np.zeros((2, 2))]
        state = cp.Variable((4, steps + 1), value=np.linspace(first, last, steps + 1).T)
        thrust = cp.Variable((2, steps), bounds=[-0.5, 0.5], value=np.zeros((2, steps)))
        constraints += [state[:, 0] == first, state[:, steps] == last, state[:, 1:] == A @ state[:, :-1] + B @ thrust]
        fuel += dt * cp.sum(cp.abs(thrust))
        states.append(state)
    apart = cp.sum(cp.square(states[0][:2] - states[1][:2]), axis=0) >= 1
    return cp.Problem(cp.Minimize(fuel), [*constraints, apart])


def phase_retrieval(rng: Generator, size: float, is_lifted: bool = False, is_fitted: bool = False) -> cp.Problem:
    """A complex signal from three times as many magnitudes. Its matrix is dense, so the size counts its entries."""
    n = int(128 * size**0.5)
    A = (rng.normal(size=(3 * n, n)) + 1j * rng.normal(size=(3 * n, n))) / n**0.5
    squares = np.abs(A @ (rng.normal(size=n) + 1j * rng.normal(size=n))) ** 2
    x, definitions = cp.Variable(2 * n, value=rng.normal(size=2 * n)), []
    parts = [np.c_[A.real, -A.imag] @ x, np.c_[A.imag, A.real] @ x]
    if is_lifted:
        lifted = [cp.Variable(3 * n, value=part.value) for part in parts]
        definitions, parts = [z == part for z, part in zip(lifted, parts, strict=True)], lifted
    powers = cp.square(parts[0]) + cp.square(parts[1])
    if is_fitted:
        return cp.Problem(cp.Minimize(cp.sum_squares(powers - squares)), definitions)
    return cp.Problem(cp.Minimize(0), [*definitions, powers == squares])


def factorisation(rng: Generator, size: float) -> cp.Problem:
    """Nonnegative factors of rank 4. The size counts the entries."""
    n = int(30 * size**0.5)
    M = rng.random((n, 4)) @ rng.random((4, n)) + 0.05 * rng.normal(size=(n, n))
    W, H = (cp.Variable(shape, nonneg=True, value=rng.random(shape)) for shape in ((n, 4), (4, n)))
    return cp.Problem(cp.Minimize(cp.sum_squares(W @ H - M)))


MODELS: dict[str, Callable[[Generator, float], cp.Problem]] = {
    "quadratic in a box and a ball": box_and_ball,
    "point mass around discs": point_mass,
    "unicycle around discs": unicycle,
    "collision avoidance": collision_avoidance,
    "phase retrieval": phase_retrieval,
    "phase retrieval, a variable for each measurement": lambda rng, size: phase_retrieval(rng, size, True),
    "phase retrieval by least squares": lambda rng, size: phase_retrieval(rng, size, is_fitted=True),
    "nonnegative factorisation": factorisation,
}
