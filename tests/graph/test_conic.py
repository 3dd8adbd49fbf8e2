"""The conic proposer: its points against the graph's own conditions of optimality, and its other endings."""

import _thread
import time
from functools import partial
from operator import call
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import isotonic_regression

import dcx
from dcx._conic.proposer import Ending, propose
from dcx._core.judge.survey import Survey
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.problem import ModelProblem
from dcx._graph.program import Kind

# Convex functions of 12 arguments, which are about 1 at the origin.
ATOMS = {
    "abs": lambda m, y: m.abs(y),
    "pos": lambda m, y: m.pos(y),
    "max": lambda m, y: m.max(y, 4),
    "sum_largest": lambda m, y: m.sum_largest(y, [1, 2, 3], 4),
    "norm": lambda m, y: m.norm(y, [1, 5, 6]),
    "squares": lambda m, y: m.sum_squares(y, 3),
    "log_sum_exp": lambda m, y: m.log_sum_exp(y, 6),
    "exp": lambda m, y: m.exp(y),
    "softplus": lambda m, y: m.softplus(y),
    "huber": lambda m, y: m.huber(y, 0.6),
    "power": lambda m, y: m.power(y, 1.5) + m.power(y, 4),
    "root": lambda m, y: -m.power(y, 0.5) - m.power(y, 0.2),
    "inverse": lambda m, y: m.power(y, -1) + m.power(y, -2.5),
    "log": lambda m, y: -m.log(y),
    "p_norm": lambda m, y: m.p_norm(y, 3.5, 4),
    "quad_over_lin": lambda m, y: m.quad_over_lin(y[:6], y[6:] + 3),
    "rel_entr": lambda m, y: m.rel_entr(y[:6], y[6:]),
    "x log x": lambda m, y: m.smooth(Kind.X_LOG_X, y),
    "x exp x": lambda m, y: m.keep_nonnegative(y) or 0.1 * m.smooth(Kind.X_EXP_X, y),
    "nested": lambda m, y: m.square(m.norm(m.pos(y), 3)) + m.exp(-m.log(3 - m.max(y, 3))),
}


def gradient_by(program, duals):
    """The chain rule, with the duals as each node's derivatives."""
    (on_x, on_nodes), adjoints = program.matrices(), (program.kinds == Kind.LIMIT).astype(float)
    adjoints[-1], gradient = 1, 0
    for node in reversed(range(adjoints.size)):
        rows = slice(*program.starts[node : node + 2])
        adjoints += adjoints[node] * duals[rows] @ on_nodes[rows]
        gradient += adjoints[node] * duals[rows] @ on_x[rows]
    return gradient


@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("atom", ATOMS)
def test_the_point_is_as_low_as_the_rounds_get_and_its_duals_balance(atom, place):
    rng, model = np.random.default_rng(0), Model(5)
    model.low[:], model.high[:] = -2, 2
    total = ATOMS[atom](model, rng.normal(size=(12, 5)) @ model.x + rng.uniform(0.5, 1.5, 12)).sum()
    objective = rng.normal(size=(1, 5)) @ model.x
    if place == "objective":
        objective = objective + 0.3 * total
    else:
        model.require(total, ub=Graph(Context(), model.finish(total))(np.zeros(5)) + 0.5)
    model.require(model.x.sum(), 0.01, 0.01)
    problem = ModelProblem(model, objective)
    program, expected = problem.program, dcx.minimize(problem, np.zeros(5))
    proposal = propose(program, Context())
    value, _, violation = Survey(Graph(Context(), program), 1e-6)(proposal.point)
    assert proposal.ending == Ending.SOLVED and violation <= 1
    assert value == pytest.approx(expected.fun, abs=1e-6)
    assert np.abs(gradient_by(program, proposal.duals)).max() < 1e-5


@pytest.mark.parametrize(("m", "n", "density"), [(60, 20, 1), (15, 80, 1), (300, 200, 0.07), (300, 200, 0.02)])
def test_least_squares_of_any_shape(m, n, density):
    rng, model = np.random.default_rng(1), Model(n)
    A, b = sparse.random(m, n, density, random_state=0).toarray(), rng.normal(size=m)
    program = model.finish(model.sum_squares(A @ model.x - b) + model.sum_squares(model.x))
    expected = np.linalg.solve(A.T @ A + np.eye(n), A.T @ b)
    assert propose(program, Context()).point * program.units == pytest.approx(expected, abs=1e-5)


def test_a_program_that_is_not_convex_gets_no_proposal():
    model = Model(2)
    assert propose(model.finish(-model.norm(model.x)), Context()) is None
    model.require(model.norm(model.x), 1, 2)
    assert propose(model.finish(model.x.sum()), Context()) is None


def test_a_ray_and_a_conflict():
    model = Model(2)
    model.require(model.abs(model.x[:1]) - model.x[1:], ub=1)
    proposal = propose(model.finish(model.x[1:] - 2 * model.x[:1]), Context())
    a, b = proposal.ray
    assert proposal.ending == Ending.UNBOUNDED and abs(a) <= b * (1 + 1e-8) and b < 2 * a
    model.require(model.x[1:], ub=-2)
    proposal = propose(model.finish(model.x.sum()), Context())
    assert proposal.ending == Ending.INFEASIBLE
    assert proposal.duals[1] > 0 and proposal.duals[1] == pytest.approx(proposal.duals[2])


@pytest.mark.parametrize(("slope", "expected"), [(1, 1.0), (-1, 1e8)])
def test_a_far_limit_counts_only_where_it_binds(slope, expected):
    model = Model(3)
    model.require(model.x, 1.0, [1e8, 1e30, 2])
    program = model.finish(np.array([[slope, 1, 1]]) @ model.x)
    assert propose(program, Context()).point[0] == pytest.approx(expected, rel=1e-6)


def test_the_time_limit_stops_it():
    model, context = Model(3), Context()
    context.limit_time(0)
    assert propose(model.finish(model.norm(model.x - 1)), context).ending == Ending.STOPPED


def rising_fit(n=400):
    model, target = Model(n), np.linspace(0, 3, n) + np.random.default_rng(0).normal(size=n)
    model.require(model.x[1:] - model.x[:-1], 0.0)
    return model, target


def test_a_large_fit_is_the_pooled_one_and_its_history_begins_at_the_start():
    model, target = rising_fit()
    problem = ModelProblem(model, model.sum_squares(model.x - target))
    result = dcx.minimize(problem, np.zeros(model.n), history=True)
    assert result.method == "interior point" and result.stationarity == "d-stationary"
    assert result.x == pytest.approx(isotonic_regression(target).x, abs=1e-7)
    assert not result.history.x[0].any() and len(result.history.x) == result.nit + 1
    assert dcx.minimize(problem, np.zeros(model.n), maxiter=0).status == dcx.Status.ITERATION_LIMIT
    assert dcx.minimize(problem, np.zeros(model.n), max_time=0).status == dcx.Status.TIME_LIMIT


def test_a_large_model_that_is_unbounded_or_impossible():
    model, target = rising_fit()
    model.require(model.x[:1], 1.0, 1.0)
    result = dcx.minimize(ModelProblem(model, -model.x.sum()), target)
    assert (result.status, result.method) == (dcx.Status.UNBOUNDED, "interior point")
    model.require(model.norm(model.x), ub=10.0)
    assert dcx.minimize(ModelProblem(model, -model.x.sum()), target).status == dcx.Status.CONSTRAINTS_NOT_MET


def test_ctrl_c_stops_it(monkeypatch):
    import clarabel

    def interrupted(*data):
        solver = make(*data)
        # Two compiled calls in a row, so that the signal is first seen inside Clarabel.
        calls = [partial(time.sleep, 0.15), _thread.interrupt_main, solver.solve]
        return SimpleNamespace(
            set_termination_callback=solver.set_termination_callback, solve=lambda: list(map(call, calls))[-1]
        )

    model, make, context = Model(3), clarabel.DefaultSolver, Context()
    monkeypatch.setattr(clarabel, "DefaultSolver", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        propose(model.finish(model.norm(model.x - 1)), context)
    assert "raise_error" in str(caught.traceback[-1]) + str(caught.traceback[-2])
