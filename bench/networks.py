"""Generated flow and transport problems with concave costs, and DCA written around `linprog`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog
from scipy.spatial import KDTree

import dcx

KINDS = ("random network", "planar network", "transport", "one source")


class Network(NamedTuple):
    """Flows with ``matrix @ x == supply`` and ``0 <= x <= capacity``."""

    matrix: Any
    supply: np.ndarray
    capacity: np.ndarray
    weight: np.ndarray
    start: np.ndarray

    @property
    def arguments(self) -> dict[str, Any]:
        rows = LinearConstraint(self.matrix, self.supply, self.supply)
        return {"bounds": Bounds(0, self.capacity), "constraints": rows}


def network(kind: str, nodes: int, arcs: int, seed: int = 0) -> Network:
    rng = np.random.default_rng(seed)
    weight, capacity = rng.uniform(1, 10, arcs), rng.uniform(5, 20, arcs)
    start = capacity * rng.uniform(0, 0.5, arcs)
    tails = np.arange(arcs) % nodes
    heads = (tails + np.r_[np.ones(nodes, int), rng.integers(1, nodes, arcs - nodes)]) % nodes
    if kind == "planar network":
        places = rng.random((nodes, 2))
        heads = KDTree(places).query(places, arcs // nodes + 2)[1][tails, 1 + np.arange(arcs) // nodes]
        weight = nodes**0.5 * np.linalg.norm(places[tails] - places[heads], axis=1)
    elif kind == "transport":
        tails, heads = tails % (nodes // 2), nodes // 2 + heads % (nodes // 2)
    entries = np.repeat([1.0, -1.0], arcs), (np.r_[tails, heads], np.tile(np.arange(arcs), 2))
    matrix = sparse.csr_array(entries, shape=(nodes, arcs))
    supply = matrix @ start
    if kind in ("transport", "one source"):
        capacity = np.full(arcs, np.inf)
    if kind == "one source":  # few nodes have a demand, so every vertex is very degenerate
        supply = -rng.integers(1, 10, nodes) * (rng.random(nodes) < 0.1).astype(float)
        supply[0] -= supply.sum()
        start = dcx.sets.Polyhedron(-sparse.eye_array(arcs), 0, matrix, supply).project(np.ones(arcs))
    return Network(matrix, supply, capacity, weight, start)


def dca_by_linprog(net: Network, cost: Callable, gradient: Callable) -> np.ndarray:
    x, bounds = net.start, np.c_[np.zeros_like(net.capacity), net.capacity]
    while True:
        # linprog refuses an infinite slope.
        y = linprog(np.minimum(gradient(x), 1e6), A_eq=net.matrix, b_eq=net.supply, bounds=bounds).x.clip(0)
        if cost(y) >= cost(x) * (1 - 1e-12):
            return x
        x = y
