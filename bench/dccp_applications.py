"""Instances of the applications in "Disciplined Convex-Concave Programming" (Shen, Diamond, Gu and Boyd, 2016).

Each is stated as a user of DCCP would state it, as a minimisation. `instance` seeds the data.
"""

from itertools import combinations

import cvxpy as cp
import numpy as np


def circle_packing(count: int = 7, instance: int = 0) -> cp.Problem:
    """Unequal circles in the smallest square."""
    radii = np.random.default_rng(instance).uniform(1, 4, count)
    centres = cp.Variable((count, 2))
    apart = [cp.norm(centres[i] - centres[j]) >= radii[i] + radii[j] for i, j in combinations(range(count), 2)]
    return cp.Problem(cp.Minimize(cp.max(cp.max(cp.abs(centres), axis=1) + radii)), apart)


def boolean_least_squares(n: int = 40, instance: int = 0) -> cp.Problem:
    """Signs sent through a noisy channel."""
    rng = np.random.default_rng(instance)
    A = rng.normal(size=(n, n))
    received = A @ rng.choice([-1.0, 1.0], n) + np.sqrt(n / 5) * rng.normal(size=n)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - received)), [cp.square(x) == 1])


def path_planning(steps: int = 10, instance: int = 0) -> cp.Problem:
    """The shortest path of equal steps around three discs."""
    rng = np.random.default_rng(instance)
    centres = np.array([[2.5, 2.5], [5, 5], [7.5, 7.5]]) + rng.uniform(-0.8, 0.8, (3, 2))
    radii = rng.uniform(1, 1.5, 3)
    path, length = cp.Variable((steps + 1, 2)), cp.Variable()
    constraints = [path[0] == 0, path[steps] == 10]
    for i in range(1, steps + 1):
        constraints.append(cp.norm(path[i] - path[i - 1]) <= length / steps)
        constraints += [cp.norm(path[i] - centre) >= radius for centre, radius in zip(centres, radii, strict=True)]
    return cp.Problem(cp.Minimize(length), constraints)


def collision_avoidance(steps: int = 12, instance: int = 0) -> cp.Problem:
    """Two vehicles whose straight courses cross, on the least fuel."""
    rng, dt, eye = np.random.default_rng(instance), 10 / steps, np.eye(2)
    A, B = np.block([[eye, dt * eye], [0 * eye, (1 - 0.1 * dt) * eye]]), np.vstack([0 * eye, dt * eye])
    fuel, constraints, places = 0, [], []
    for course in ([[-2, 0], [2, 0]], [[0, -2], [0, 2]]):
        first, last = np.c_[course + rng.uniform(-0.3, 0.3, (2, 2)), np.zeros((2, 2))]
        state, thrust = cp.Variable((4, steps + 1)), cp.Variable((2, steps))
        constraints += [state[:, 0] == first, state[:, steps] == last, cp.abs(thrust) <= 0.5]
        constraints.append(state[:, 1:] == A @ state[:, :-1] + B @ thrust)
        fuel += cp.sum(cp.abs(thrust))
        places.append(state[:2])
    constraints += [cp.norm(places[0][:, t] - places[1][:, t]) >= 1 for t in range(1, steps)]
    return cp.Problem(cp.Minimize(fuel), constraints)


def sparse_recovery(n: int = 60, instance: int = 0) -> cp.Problem:
    """A nonnegative signal with few nonzeros, by the square-root penalty, from a start of ones.

    The small shift is for DCCP, which fails where a square root has no gradient.
    """
    rng = np.random.default_rng(instance)
    A, signal = rng.normal(size=(n // 2, n)), np.zeros(n)
    signal[rng.choice(n, n // 4, replace=False)] = 10 * np.abs(rng.normal(size=n // 4))
    x = cp.Variable(n, nonneg=True, value=np.ones(n))
    return cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x + 1e-6))), [A @ x == A @ signal])


def phase_retrieval(n: int = 8, instance: int = 0) -> cp.Problem:
    """A complex signal from the magnitudes of 4n measurements. Any feasible point will do."""
    rng = np.random.default_rng(instance)
    A = rng.normal(size=(4 * n, n)) + 1j * rng.normal(size=(4 * n, n))
    magnitudes = np.abs(A @ (rng.normal(size=n) + 1j * rng.normal(size=n)))
    x = cp.Variable(2 * n)
    pairs = [np.array([np.r_[row.real, -row.imag], np.r_[row.imag, row.real]]) for row in A]
    return cp.Problem(cp.Minimize(0), [cp.norm(pair @ x) == y for pair, y in zip(pairs, magnitudes, strict=True)])


def filter_design(taps: int = 8, instance: int = 0) -> cp.Problem:
    """A low-pass filter with limits on its gain, and the least gain in the stop band."""
    edge = np.random.default_rng(instance).uniform(0.2, 0.3) * np.pi
    h, leak = cp.Variable(taps), cp.Variable()
    constraints = []
    for frequency in np.linspace(0, np.pi, 5 * taps):
        gain = cp.norm(np.array([np.cos(frequency * np.arange(taps)), np.sin(frequency * np.arange(taps))]) @ h)
        if frequency <= edge:
            constraints.append(gain >= 0.9)
        constraints.append(gain <= (1.1 if frequency < edge + 1.5 * np.pi / taps else leak))
    return cp.Problem(cp.Minimize(leak), constraints)


def sparse_singular_vector(n: int = 40, instance: int = 0) -> cp.Problem:
    """A unit vector of small l1 norm that a matrix shrinks most."""
    A = np.random.default_rng(instance).normal(size=(n, n))
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm(A @ x)), [cp.norm(x) == 1, cp.norm(x, 1) <= 0.4 * np.sqrt(n)])


APPLICATIONS = {
    "circle packing": circle_packing,
    "Boolean least squares": boolean_least_squares,
    "path planning": path_planning,
    "collision avoidance": collision_avoidance,
    "sparse recovery": sparse_recovery,
    "phase retrieval": phase_retrieval,
    "filter design": filter_design,
    "sparse singular vectors": sparse_singular_vector,
}
