"""Sparse polyhedra, against the dense routines and against `linprog`."""

import _thread
import pickle
import threading

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, isotonic_regression, linprog, nnls

import dcx
from dcx._core.geometry.sets.set_inspector import SetInspector
from dcx._core.runtime.context import Context
from dcx._solve.job import Job
from dcx.functions import Convex, L1Norm, Linear, LinfNorm, Log, Power, Quadratic, Smooth, SquaredNorm
from dcx.sets import Polyhedron, _polyhedron
from twins.feasible_sets import KINDS, is_projection, random_case, spans_cone


@pytest.fixture
def all_large(monkeypatch):
    """Send even the smallest polyhedron down the path of large ones."""
    for name, value in {"SPARSE_ROWS": 0, "SPARSE_VARIABLES": 0, "SPARSE_SHARE": 1, "LARGE_RANK": 0}.items():
        monkeypatch.setattr(_polyhedron, name, value)


def flow(nodes, arcs, seed=0):
    """A network's matrix, a flow in it, capacities and weights."""
    rng = np.random.default_rng(seed)
    tails = np.arange(arcs) % nodes
    ends = np.r_[tails, (tails + rng.integers(1, nodes, arcs)) % nodes]
    A = sp.csr_array((np.repeat([1.0, -1.0], arcs), (ends, np.tile(np.arange(arcs), 2))), shape=(nodes, arcs))
    capacity = rng.uniform(5, 20, arcs)
    return A, capacity * rng.uniform(0, 0.5, arcs), capacity, rng.uniform(1, 10, arcs)


def arguments_of(A, x, capacity):
    return {"bounds": Bounds(0, capacity), "constraints": LinearConstraint(A, A @ x, A @ x)}


def tangent_step(A, x, capacity, gradient):
    return linprog(np.minimum(gradient, 1e6), A_eq=A, b_eq=A @ x, bounds=np.c_[0 * x, capacity]).x.clip(0)


def split(cost, gradient):
    return dcx.Problem(lambda x: 0.0, lambda x: -cost(x), grad_g=np.zeros_like, subgrad_h=lambda x: -gradient(x))


def concave_cost(name, w, capacity):
    if name == "quadratic":
        q = 0.9 * w / capacity
        return (lambda x: (w - 0.5 * q * x) @ x), (lambda x: w - q * x), Linear(w) - Quadratic(sp.diags_array(q))
    shift = 0.0 if name.endswith("steep") else 1.0

    def cost(x):
        return w @ np.sqrt(x + shift)

    def gradient(x):
        return np.divide(0.5 * w, np.sqrt(x + shift), np.full(x.size, np.inf), where=x + shift > 0)

    forms = {
        "split": split(cost, gradient),
        "alone": dcx.Problem(cost, grad_g=gradient),
        "power": Power(0.5).compose(sp.diags_array(w**2), shift * w**2),
        "smooth": Smooth(cost, gradient),
        "convex": -Convex(lambda x: -cost(x), lambda x: -gradient(x)),
    }
    return cost, gradient, forms[name.split()[0]]


@pytest.mark.parametrize("kind", KINDS)
def test_projections_and_directions_are_those_of_the_dense_path(kind, all_large):
    rng = np.random.default_rng(KINDS.index(kind))
    for n in (2, 3, 4, 5, 9):
        case = random_case(kind, n, rng)
        probe = SetInspector(Polyhedron(case.A, case.b)._compile(Context(), n))
        for spread in (1, 0.01, 10):
            target = case.point + spread * rng.normal(size=n)
            x = probe.project(target)
            assert is_projection(case, target, x)
            if n <= 4 and (count := probe.span(x, 1e-9)) >= 0:
                assert spans_cone(probe.directions(count), case.active(x))


def test_a_long_chain_of_inequalities():
    n = 2000
    target = np.random.default_rng(0).normal(size=n) + np.linspace(0, 5, n)
    differences = sp.eye(n - 1, n) - sp.eye(n - 1, n, k=1)
    np.testing.assert_allclose(Polyhedron(differences, 0).project(target), isotonic_regression(target).x, atol=1e-12)


@pytest.mark.parametrize(
    ("nodes", "name"),
    [(40, name) for name in ("quadratic", "split", "alone", "smooth", "convex", "power", "smooth steep")]
    + [(310, name) for name in ("quadratic", "split steep", "power steep")],
)
def test_concave_flow_ends_below_dca_where_no_tangent_falls(nodes, name):
    A, x0, capacity, w = flow(nodes, 3 * nodes)
    cost, gradient, problem = concave_cost(name, w, capacity)
    x = x0
    while cost(y := tangent_step(A, x0, capacity, gradient(x))) < cost(x) - 1e-9:
        x = y
    arguments = arguments_of(A, x0, capacity)
    assert dcx.minimize(problem, x0, method="dca", **arguments).fun == pytest.approx(cost(x), rel=1e-10)
    result = dcx.minimize(problem, x0, **arguments)
    assert result.stationarity == "d-stationary" and np.abs(A @ (result.x - x0)).max() < 1e-12
    assert cost(result.x) < cost(x) + (1e-9 if nodes < 100 else -0.1)
    slopes = np.minimum(gradient(result.x), 1e6)
    assert slopes @ (tangent_step(A, x0, capacity, slopes) - result.x) > -1e-7
    assert dcx.certify(problem, result.x, **arguments)
    assert gradient(x0) @ dcx.certify(problem, x0, **arguments).direction < 0


def test_edges_stop_at_rows_that_are_inequalities():
    A, x0, _, w = flow(40, 160)
    load = abs(A)
    rows = [LinearConstraint(A, A @ x0, A @ x0), LinearConstraint(load, ub=0.8 * load @ x0 + 5)]
    result = dcx.minimize(Power(0.5).compose(sp.diags_array(w)), x0, constraints=rows, history=True)
    assert result.stationarity == "d-stationary" and (result.history.x @ load.T <= rows[1].ub + 1e-12).all()


def test_roots_and_logarithms_keep_their_values_and_their_domain():
    A, x0, _, w = flow(40, 160)
    problem = 2 * Power(0.7) + Log().compose(sp.diags_array(w).tocsr()[::2], 1 + w[::2]) + Linear(w) + 3
    result = dcx.minimize(problem, x0, **arguments_of(A, x0, np.inf))
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(problem(result.x), rel=1e-13)
    job = Job(problem, x0.shape, **arguments_of(A, x0, np.inf))
    assert not job.needs_graph and pickle.loads(pickle.dumps(job.statement.problem))(x0) == pytest.approx(problem(x0))
    result = dcx.minimize(Power(0.7), x0, constraints=LinearConstraint(A, A @ x0, A @ x0))
    assert result.stationarity == "d-stationary" and result.x.min() == 0 and np.count_nonzero(result.x) < 40


def test_a_convex_flow_meets_its_optimality_conditions(all_large):
    A, x0, capacity, w = flow(40, 120)
    result = dcx.minimize(Quadratic(sp.diags_array(w), w), x0, method="bdca+", **arguments_of(A, x0, capacity))
    slopes = w * result.x + w
    assert result.stationarity == "d-stationary"
    assert slopes @ (tangent_step(A, x0, capacity, slopes) - result.x) > -1e-7


def test_a_kink_that_shows_along_one_axis_only_is_found():
    # At the best vertex of the linear part, h rises only if one empty arc is used much more than all the others.
    A, x0, capacity, w = flow(40, 160)
    vertex = tangent_step(A, x0, capacity, w)
    arguments = arguments_of(A, x0, capacity)
    vertex = dcx.minimize(Linear(w), vertex, **arguments).x
    assert dcx.certify(split(lambda x: w @ x, lambda x: w), vertex, **arguments)
    hidden = -1e4 * (vertex == 0)
    hidden[np.flatnonzero(vertex == 0)[0]] = 1e3
    problem = split(lambda x: w @ x - max(hidden @ x, 0), lambda x: w - hidden * (hidden @ x > 0))
    assert dcx.certify(problem, vertex, **arguments).direction @ (w - hidden) < 0


@pytest.mark.parametrize("size", [20, 160])
def test_an_assignment_ends_at_a_permutation(size):
    rng = np.random.default_rng(0)
    A = sp.vstack([sp.kron(sp.eye(size), np.ones((1, size))), sp.kron(np.ones((1, size)), sp.eye(size))])
    problem = Linear(rng.random(size**2)) - SquaredNorm()
    result = dcx.minimize(problem, bounds=(0, 1), constraints=LinearConstraint(A, 1, 1))
    assert result.stationarity == "d-stationary" and set(result.x) == {0, 1}


@pytest.mark.parametrize("excess", [1, 1e-9])
def test_a_network_whose_supplies_do_not_balance_is_proved_empty(excess):
    A, x0, _, w = flow(310, 930)
    supply = A @ x0.round() + excess * (np.arange(310) == 0)
    result = dcx.minimize(Linear(w), bounds=(0, None), constraints=LinearConstraint(A, supply, supply))
    assert result.status == dcx.Status.INFEASIBLE


def test_a_cycle_of_falling_cost_is_unbounded():
    A, x0, _, w = flow(40, 160)
    assert dcx.minimize(Linear(-w), x0, **arguments_of(A, x0, np.inf)).status == dcx.Status.UNBOUNDED


def test_starts_do_not_depend_on_the_threads():
    A, x0, capacity, w = flow(40, 160)
    problem, arguments = concave_cost("quadratic", w, capacity)[2], arguments_of(A, x0, capacity)
    ends = [dcx.multistart(problem, 6, rng=0, n_threads=count, **arguments).all_x for count in (1, 3)]
    np.testing.assert_array_equal(*ends)


def test_a_long_linear_program_is_stopped():
    A, x0, capacity, w = flow(30_000, 120_000)  # its first linear program would take a minute
    arguments = arguments_of(A, x0, capacity)
    result = dcx.minimize(Linear(w), x0, max_time=0.5, **arguments)
    assert result.status == dcx.Status.TIME_LIMIT and np.array_equal(result.x, x0)

    def gradient(x):
        if not timer.ident:
            timer.start()
        return w

    timer = threading.Timer(0.5, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        dcx.minimize(Smooth(lambda x: w @ x, gradient), x0, **arguments)


def leaking_transport(size):
    """A transport problem with one more column, which pays for ever more flow from the first source."""
    rng, ones, eye = np.random.default_rng(size), np.ones((1, size)), sp.eye(size)
    leak = np.zeros((2 * size, 1))
    leak[[0, size]] = -1.3
    A = sp.hstack([sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)]), leak])
    return np.r_[rng.random(size**2), -5], A.tocsr(), np.tile(rng.uniform(1, 2, size), 2)


def test_an_unbounded_transport_problem_is_seen_from_the_first_linear_program():
    cost, A, b = leaking_transport(25)
    result = dcx.minimize(Linear(cost), bounds=(0, None), constraints=LinearConstraint(A, b, b))
    assert result.status == dcx.Status.UNBOUNDED and result.nit <= 1
    # The same ray starts downhill here, and then rises.
    problem = Linear(cost) + 1e-3 * Power(1.5).compose(sp.eye(cost.size).tocsr()[-1:])
    assert dcx.minimize(problem, bounds=(0, None), constraints=LinearConstraint(A, b, b)).success


def test_the_user_can_still_choose_the_threads_of_highs():
    def run_highs(threads):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run()

    A, x0, capacity, w = flow(40, 160)
    try:
        for threads in (3, 4):
            assert dcx.minimize(Linear(w), x0, **arguments_of(A, x0, capacity)).nit == 1
            assert run_highs(threads) == highspy.HighsStatus.kOk
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize("problem", [SquaredNorm(), dcx.Problem(lambda x: x @ x), LinfNorm()])
def test_a_conflict_that_huge_bounds_hide_is_blamed_on_the_constraints(problem):
    rng = np.random.default_rng(0)
    A, weights = rng.normal(size=(3, 4)), rng.uniform(1, 2, 3)
    rows = LinearConstraint(np.r_[A, [-weights @ A]], ub=np.r_[np.ones(3), -weights.sum() - 1])
    result = dcx.minimize(problem, np.zeros(4), bounds=(-1e30, 1e30), constraints=rows)
    assert not result.success and "contradict each other within bounds" in result.message


@pytest.mark.parametrize("spread", [1, 100])
@pytest.mark.parametrize("shape", ["second differences", "grid", "tall", "wide"])
def test_a_large_projection_leaves_a_sum_of_active_normals(shape, spread):
    rng, n = np.random.default_rng(0), 324
    steps = sp.eye(17, 18) - sp.eye(17, 18, k=1)
    grid = sp.vstack([sp.kron(steps, sp.eye(18)), sp.kron(sp.eye(18), steps)])
    A, b = {
        "second differences": (sp.diags([-1.0, 2, -1], [0, 1, 2], (n - 2, n)), 0.0),
        "grid": (sp.vstack([grid, -grid]), 0.1),
        "tall": (sp.random(900, n, 0.012, data_rvs=rng.standard_normal, random_state=0), 0.5),
        "wide": (sp.vstack([sp.random(310, n, 0.02, random_state=0), sp.eye(n), -sp.eye(n)]), 1.0),
    }[shape]
    A, target = A.toarray(), spread * rng.normal(size=n)
    x = Polyhedron(A, b).project(target)
    assert (A @ x <= b + 1e-12 * spread).all()
    assert nnls(A[A @ x > b - 1e-10 * spread].T, target - x, maxiter=10_000)[1] < 1e-8 * spread


@pytest.mark.parametrize("concave", [0.0, 0.5])
def test_a_curved_cost_on_a_large_set_ends_where_no_tangent_falls(concave):
    A, x0, capacity, w = flow(310, 930)
    centre = capacity / 2
    problem = Quadratic(sp.diags_array(w), w) - concave * L1Norm().compose(sp.eye(930), -centre)
    result = dcx.minimize(problem, x0, **arguments_of(A, x0, capacity))
    slopes = w * result.x + w - concave * np.sign(result.x - centre)
    assert result.method == ("multipliers" if concave else "interior point") and result.stationarity == "d-stationary"
    assert slopes @ (tangent_step(A, x0, capacity, slopes) - result.x) > -1e-6
    assert np.abs(A @ (result.x - x0)).max() < 1e-12


def test_roots_beside_a_convex_cost_on_a_large_set():
    A, x0, capacity, w = flow(310, 620)
    problem = Power(0.5).compose(sp.diags_array(w), w) + SquaredNorm()
    result = dcx.minimize(problem, x0, **arguments_of(A, x0, capacity))
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(problem(result.x), rel=1e-12)
