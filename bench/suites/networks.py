"""Concave costs on large networks

The default method beside DCA written around `scipy.optimize.linprog`, from the same feasible start, on one thread.
Times are whole calls, the reading of the constraints included. Costs are recomputed from the returned flows. With
callables for g and h, part of dcx's time is the test that h has no kink at the end point, which the peer does not make.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration, race
from bench.networks import KINDS, Network, dca_by_linprog, network
from dcx.functions import Linear, Power, Quadratic, Smooth

VERSIONS = ["highspy"]


def costs(net: Network) -> Iterator[tuple[str, Callable, Callable, dict]]:
    """Each cost with its gradient, and the ways in which dcx is given it."""
    w, zeros = net.weight, np.zeros(net.weight.size)

    def as_callables(cost: Callable, gradient: Callable) -> dict:
        split = dcx.Problem(lambda x: 0.0, lambda x: -cost(x), grad_g=lambda x: zeros, subgrad_h=lambda x: -gradient(x))
        return {"g and h": split, "`Smooth`": Smooth(cost, gradient)}

    power = (lambda x: w @ (1 + x) ** 0.6), (lambda x: 0.6 * w * (1 + x) ** -0.4)
    yield "(1 + x)^0.6", *power, as_callables(*power)
    roots = Power(0.5).compose(sparse.diags_array(w**2))
    root = (lambda x: w @ np.sqrt(x)), (lambda x: np.divide(w, 2 * np.sqrt(x), np.full(x.size, np.inf), where=x > 0))
    yield "sqrt(x)", *root, {"g and h": as_callables(*root)["g and h"], "`Power`": roots}
    if np.isfinite(net.capacity).all():
        q = 0.9 * w / net.capacity
        blocks = Linear(w) - Quadratic(sparse.diags_array(q))
        yield "quadratic", (lambda x: (w - 0.5 * q * x) @ x), (lambda x: w - q * x), {"blocks": blocks}


def compare(options: Options) -> Table:
    columns = ["Problem", "Rows x variables", "Cost", "Given as", "dcx", "Peer", "Peer / dcx", "Change in cost", "End"]
    table = Table("Beside DCA by `linprog`", columns)
    rows = []
    for kind in filter(options.wants, KINDS):
        for nodes, arcs in [(400, 2000)] if options.quick else [(1000, 5000), (2000, 8000)]:
            net = network(kind, nodes, arcs)
            for name, cost, gradient, problems in costs(net):
                contenders = {
                    form: lambda _, problem=problem, net=net: dcx.minimize(problem, net.start, **net.arguments)
                    for form, problem in problems.items()
                }
                contenders["peer"] = lambda _, given=(net, cost, gradient): dca_by_linprog(*given)
                runs = race(contenders, [0], warm_up=not rows)
                peer = runs.pop("peer")
                for form, found in runs.items():
                    result, times = found.outputs[0], (duration(found.seconds), duration(peer.seconds))
                    change = f"{cost(result.x) / cost(peer.outputs[0]) - 1:+.2%}"
                    size, ratio = f"{nodes:,} x {arcs:,}", peer.seconds / found.seconds
                    rows.append((kind, size, name, form, *times, ratio, change, result.stationarity))
    table.rows = sorted(rows, key=lambda row: row[6])
    return table


def ten_times(options: Options) -> Table:
    table = Table("At ten times the size", ["Problem", "Rows x variables", "Time", "Iterations", "End"])
    nodes = 2000 if options.quick else 10_000
    for kind in filter(options.wants, ("planar network", "one source")):
        net = network(kind, nodes, 5 * nodes)
        problem = next(costs(net))[3]["`Smooth`"]
        solve = {"dcx": lambda _, problem=problem, net=net: dcx.minimize(problem, net.start, **net.arguments)}
        found = race(solve, [0], warm_up=False)["dcx"]
        result = found.outputs[0]
        table.add(kind, f"{nodes:,} x {5 * nodes:,}", duration(found.seconds), result.nit, result.stationarity)
    return table


def run(options: Options) -> Iterator[Table]:
    with threadpool_limits(1):
        yield compare(options)
        yield ten_times(options)
