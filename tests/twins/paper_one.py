"""Algorithms 1 to 3 of Aragón Artacho, Campoy and Vuong in plain NumPy, with the constants of their Section 4."""

import numpy as np


def coordinate_basis(n):
    return np.stack([np.eye(n), -np.eye(n)], axis=1).reshape(2 * n, n)


def iterates(phi, dc_step, x0, method, directions=None):
    """Yield x0 and each iterate of "dca", "bdca" or "bdca+". `dc_step(x)` is the model's minimiser."""
    alpha, beta1, beta2, gamma, eps1, eps2 = 1e-4, 0.25, 0.5, 2.0, 1e-8, 1e-4
    x = np.array(x0, dtype=float)
    directions = coordinate_basis(x.size) if directions is None else directions
    mu, trials, steps = 10.0, [], []
    yield x
    while True:
        y = dc_step(x)
        d = y - x
        square = np.sum(d * d)
        if np.sqrt(square) > eps1:
            step = 0.0
            if method != "dca":
                if len(trials) < 2:
                    step = [0.0, 10.0][len(trials)]
                else:
                    step = gamma * steps[-1] if steps[-2:] == trials[-2:] else steps[-1]
                trials.append(step)
                value = phi(y)
                while phi(y + step * d) > value - alpha * step**2 * square:
                    step *= beta1
                steps.append(step)
            x = y + step * d
            yield x
            continue

        x = None
        if method == "bdca+":
            mu = mu / beta2 + eps2
            value = phi(y)
            while True:
                x = next((z for v in directions if phi(z := y + mu * v.reshape(y.shape)) < value), None)
                if x is not None or mu <= eps2:
                    break
                mu *= beta2
        if x is None:
            yield y
            return
        yield x


def solve(phi, dc_step, x0, method, directions=None):
    *_, last = iterates(phi, dc_step, x0, method, directions)
    return last


def example_phi(x):
    """Example 3.1."""
    return x @ x + x.sum() - np.abs(x).sum()


def example_step(x):
    return (np.where(x >= 0, 1.0, -1.0) + x - 1) / 3


def clustering(points, k):
    """(phi, dc_step) of the paper's split of the clustering problem."""
    n = len(points)
    rho = 1 / (n * k)
    total = points.sum(axis=0)

    def squares(x):
        return ((points[:, None, :] - x[None, :, :]) ** 2).sum(axis=2)

    def phi(x):
        return squares(x).min(axis=1).mean()

    def dc_step(x):
        labels = squares(x).argmin(axis=1)
        own = np.zeros_like(x)
        np.add.at(own, labels, x[labels] - points)
        u = 2 / n * (n * x - total - own) + rho * x
        return (u + 2 / n * total) / (2 + rho)

    return phi, dc_step
