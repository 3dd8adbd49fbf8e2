"""Small problems stated by callables."""

import numpy as np

import dcx


def g(x):
    return 1.5 * np.sum(x * x) + np.sum(x)


def h(x):
    return np.sum(np.abs(x)) + 0.5 * np.sum(x * x)


def grad_g(x):
    return 3 * x + 1


def subgrad_h(x):
    return np.where(x >= 0, 1.0, -1.0) + x


def argmin(u):
    return (u - 1) / 3


def example(**changes):
    """Example 3.1 of the first paper, in any number of variables."""
    return dcx.Problem(**{"g": g, "h": h, "grad_g": grad_g, "subgrad_h": subgrad_h, "argmin": argmin} | changes)


def smooth(fun, grad):
    return dcx.Problem(fun, lambda x: 0.0, grad_g=grad, subgrad_h=np.zeros_like)


def endless_solve():
    """Arguments for greedy coordinate steps on a badly conditioned quadratic: hours of compiled work."""
    root = np.random.default_rng(0).normal(size=(300, 300)) * np.logspace(0, -5, 300)
    problem = dcx.functions.Quadratic(root @ root.T, np.ones(300))
    return {"problem": problem, "method": dcx.methods.GFD(extrapolate=False, tol=1e-14), "maxiter": 10**12}
