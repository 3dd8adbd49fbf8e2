"""State a problem with Python functions: a quartic well minus the largest magnitude."""

import matplotlib.pyplot as plt
import numpy as np

import dcx
from dcx.functions import LinfNorm, Smooth


def g(x):
    return np.sum(x**4) / 4


def grad_g(x):
    return x**3


def h(x):
    return np.abs(x).max()


def subgrad_h(x):
    largest = np.abs(x).argmax()
    return np.sign(x) * (np.arange(len(x)) == largest)


with_derivatives = dcx.Problem(g, h, grad_g=grad_g, subgrad_h=subgrad_h, argmin=np.cbrt)
solves = {
    # The origin is a critical point, so DCA stays there.
    "DCA": (with_derivatives, "dca"),
    "BDCA+": (with_derivatives, "bdca+"),
    "values alone": (dcx.Problem(g, h), "auto"),
    # Blocks and callables mix. The compiled h gives exact directional derivatives.
    "callable g, compiled h": (Smooth(g, grad_g) - LinfNorm(), "auto"),
}
for name, (problem, method) in solves.items():
    result = dcx.minimize(problem, np.zeros(3), method=method, rng=0)
    print(f"{name:23} {result.fun:6.3f} at {result.x.round(3)}, {result.stationarity}")

figure, axes = plt.subplots(figsize=(5, 5))
in_the_plane = dcx.minimize(with_derivatives, np.zeros(2), history=True)
dcx.plot.iterates(with_derivatives, in_the_plane, limits=((-1.5, 1.5), (-1.5, 1.5)), ax=axes)
axes.set_title("In two variables, from the kink at the origin")
figure.savefig("own_callables.png", dpi=80, bbox_inches="tight")
