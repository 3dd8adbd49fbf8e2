"""Each kind of node against a plain formula, its derivatives against differences, and what the analysis says of it."""

import numpy as np
import pytest
from scipy import special

from dcx._core.methods.lagrangian.curvature import Curvature
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.program import Kind

SMOOTH = {
    Kind.EXP: np.exp,
    Kind.SOFTPLUS: lambda y: np.logaddexp(0, y),
    Kind.LOG: np.log,
    Kind.X_LOG_X: lambda y: special.xlogy(y, y),
    Kind.X_EXP_X: lambda y: y * np.exp(y),
    Kind.SIN: np.sin,
    Kind.COS: np.cos,
    Kind.TAN: np.tan,
    Kind.SINH: np.sinh,
    Kind.TANH: np.tanh,
    Kind.ASINH: np.arcsinh,
    Kind.ATANH: np.arctanh,
    Kind.NORMAL_CDF: special.ndtr,
}
KINKS = {
    "quad_over_lin": (lambda m, y: m.quad_over_lin(y[:2], y[2:]), lambda y: y[:2] ** 2 / y[2:]),
    "rel_entr": (lambda m, y: m.rel_entr(y[:2], y[2:]), lambda y: special.rel_entr(y[:2], y[2:])),
    **{
        f"mean {p}": (
            lambda m, y, p=p: m.pairwise(Kind.NEGATIVE_MEAN, y[:2], y[2:], p),
            lambda y, p=p: -(y[:2] ** p) * y[2:] ** (1 - p),
        )
        for p in (0.3, 0.5, 0.8)
    },
    **{
        f"norm {p}": (lambda m, y, p=p: m.p_norm(y, p), lambda y, p=p: np.linalg.norm(y, p))
        for p in (1.2, 1.5, 2, 3, 12)
    },
}
ATOMS = {
    **{kind.name: (lambda m, y, kind=kind: m.smooth(kind, y), twin) for kind, twin in SMOOTH.items()},
    **{f"power {p}": (lambda m, y, p=p: m.power(y, p), lambda y, p=p: y**p) for p in (-1.5, 0.3, 1.5, 4)},
    **{f"odd {p}": (lambda m, y, p=p: m.smooth(Kind.ODD_POWER, -y, p), lambda y, p=p: (-y) ** p) for p in (-3, 3, 5)},
    "product": (lambda m, y: m.product(1e4 * y[:2], 1e-4 * y[2:]), lambda y: y[:2] * y[2:]),
    **KINKS,
}


def graph_of(model, objective):
    return Graph(Context(), model.finish(objective.sum(), rescale=False))


def assert_derivatives(graph, x, softness, rng):
    curvature, step, shift = Curvature(graph), 1e-6, 1e4

    def at(point):
        merit = curvature.inspect(point, softness, 1e12, np.zeros(x.size))
        return np.r_[merit, graph.find_gradient()]

    differences = np.array([(at(x + step * e) - at(x - step * e)) / (2 * step) for e in np.eye(x.size)])
    np.testing.assert_allclose(at(x)[1:], differences[:, 0], rtol=1e-5, atol=1e-6)
    b = shift * rng.normal(size=x.size)
    curvature.inspect(x, softness, shift, solution := b.copy())
    np.testing.assert_allclose(b - shift * solution, differences[:, 1:] @ solution, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ATOMS)
def test_value_and_derivatives_within_other_atoms(name):
    build, twin = ATOMS[name]
    for seed in range(3):
        rng, model = np.random.default_rng(seed), Model(3)
        A, x = rng.normal(size=(4, 3)), rng.normal(size=3)
        y = rng.uniform(0.4, 0.9, 4)
        inner = model.smooth(Kind.SIN, A @ model.x) + (y - np.sin(A @ x))
        graph = graph_of(model, model.smooth(Kind.ASINH, build(model, inner)))
        assert graph(x) == pytest.approx(np.arcsinh(twin(y)).sum(), rel=1e-12)
        assert_derivatives(graph, x, 0.1, rng)


@pytest.mark.parametrize("name", KINKS)
def test_a_smoothed_kink_has_the_gradient_of_the_atom_nearby(name):
    build, twin = KINKS[name]
    rng = np.random.default_rng(0)
    for _ in range(20):
        model, x, softness = Model(4), rng.normal(size=4), 10 ** rng.uniform(-1, 0.5)
        graph = graph_of(model, build(model, model.x))
        assert_derivatives(graph, x, softness, rng)
        dual = graph.partials[:4] if name.startswith("norm") else graph.partials[[0, 2, 1, 3]]
        # The dual is a subgradient at `near`: the plane that it spans touches the atom there, and is nowhere above it.
        near, others = x - softness * dual, rng.exponential(size=(50, 4))
        inside = near if name.startswith("norm") else np.where(np.abs(near) < 1e-12, 1e-30, near)
        assert dual @ near == pytest.approx(np.sum(twin(inside)), abs=1e-9)
        assert all(dual @ other <= np.sum(twin(other)) + 1e-12 for other in others)


@pytest.mark.parametrize(
    ("build", "x", "value"),
    [
        (lambda m, a, b: m.quad_over_lin(a, b), (0, 0), 0),
        (lambda m, a, b: m.quad_over_lin(a, b), (1, 0), np.inf),
        (lambda m, a, b: m.rel_entr(a, b), (0, 0), 0),
        (lambda m, a, b: m.rel_entr(a, b), (0, 2), 0),
        (lambda m, a, b: m.rel_entr(a, b), (2, 0), np.inf),
        (lambda m, a, b: m.smooth(Kind.X_LOG_X, a), (0, 0), 0),
        (lambda m, a, b: m.smooth(Kind.ATANH, a), (-1, 0), -np.inf),
        (lambda m, a, b: m.smooth(Kind.ODD_POWER, b, -1), (1, -1e-200), -1e200),
    ],
)
def test_values_at_the_edge_of_a_domain(build, x, value):
    model = Model(2)
    graph = graph_of(model, build(model, model.x[:1], model.x[1:]))
    assert graph(np.array(x, float)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("build", "is_convex"),
    [
        (lambda m, y: m.quad_over_lin(m.abs(y), m.power(y, 0.5)), True),
        (lambda m, y: m.quad_over_lin(y, m.exp(y)), False),
        (lambda m, y: m.quad_over_lin(m.abs(y) - 1, y), False),
        (lambda m, y: m.rel_entr(y, m.log(y)), True),
        (lambda m, y: m.rel_entr(m.square(y), y), False),
        (lambda m, y: m.smooth(Kind.X_LOG_X, y), True),
        (lambda m, y: m.smooth(Kind.X_LOG_X, m.square(y)), False),
        (lambda m, y: -m.smooth(Kind.X_LOG_X, y), False),
        (lambda m, y: m.p_norm(m.exp(y), 3), True),
        (lambda m, y: m.smooth(Kind.TANH, y), False),
        (lambda m, y: -m.smooth(Kind.SIN, y), False),
        (lambda m, y: m.product(y, y[::-1]), False),
    ],
)
def test_convexity(build, is_convex):
    model = Model(2)
    assert graph_of(model, build(model, model.x)).is_convex == is_convex


def test_the_hessian_of_a_chain_in_which_each_node_reads_the_last_twice():
    model, rng = Model(2), np.random.default_rng(0)
    y = model.x
    for _ in range(200):
        y = model.smooth(Kind.SIN, 0.6 * y + 0.4 * y[::-1])
    assert_derivatives(graph_of(model, y), rng.normal(size=2), 1.0, rng)
