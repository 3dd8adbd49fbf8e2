"""Inputs that any solve must survive."""

import multiprocessing
import os
import signal
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

import dcx
from dcx import Status
from dcx.functions import L1Norm, L2Norm, Linear, Quadratic, SquaredNorm
from dcx.methods import DCA, BDCAPlus
from twins.examples import endless_solve, example, g, h, smooth

METHODS = ["auto", "dca", "bdca", "bdca+", "gfd", "rfd", pytest.param(BDCAPlus.published(), id="published")]
STRONG = ["auto", "bdca+", "gfd", "rfd"]
each_method = pytest.mark.parametrize("method", METHODS)
ROSENBROCK = smooth(rosen, rosen_der)


@pytest.mark.parametrize("x0", [None, 0.0, 2.0])
@pytest.mark.parametrize("derivatives", [{}, {"grad_g": lambda x: 4 * x**3, "subgrad_h": lambda x: 6 * x + 1}])
def test_quartic_on_an_interval(x0, derivatives):
    result = dcx.minimize(dcx.Problem(lambda x: x**4, lambda x: 3 * x**2 + x, **derivatives), x0, bounds=[(0, 2)])
    assert_allclose(result.x, 1.3008396, atol=1e-6)
    assert result.stationarity == "d-stationary"


@pytest.mark.parametrize("method", [*STRONG, "pra"])
@pytest.mark.parametrize("x0", [[0.5, 0], [0, 0]])
def test_l1_norm_is_maximised_at_a_corner(method, x0):
    assert_array_equal(np.abs(dcx.minimize(-L1Norm(), x0, method=method, bounds=[(-1, 1)] * 2).x), [1, 1])


@pytest.mark.parametrize("problem", [example(), dcx.Problem(g, h), SquaredNorm() - L1Norm()])
def test_every_form_of_x0_gives_one_answer(problem):
    plain = np.array([[1.0, 2.0, -3.0], [4.0, 0.0, 6.0]])
    frozen = plain.copy()
    frozen.flags.writeable = False
    strided = np.repeat(plain, 2, axis=1)[:, ::2]
    expected = dcx.minimize(problem, plain).x
    assert expected.shape == (2, 3)
    forms = [plain.astype(kind) for kind in (int, np.float32, ">f8")] + [plain.tolist(), np.asfortranarray(plain)]
    for x0 in [plain, frozen, strided, *forms]:
        assert_array_equal(dcx.minimize(problem, x0).x, expected)
        assert_array_equal(x0, [[1, 2, -3], [4, 0, 6]])
    assert dcx.minimize(problem, 2.0).x.shape == ()


@each_method
def test_restart_is_no_higher_and_quick(method):
    first = dcx.minimize(example(), [0.3, -0.4], method=method, rng=0)
    second = dcx.minimize(example(), first.x, method=method, rng=0)
    assert second.fun <= first.fun + 1e-15
    assert second.nit <= 3 or second.fun < first.fun - 0.5


def stop(intermediate_result):
    raise StopIteration


@each_method
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"maxiter": 0}, Status.ITERATION_LIMIT),
        ({"maxiter": 1}, Status.ITERATION_LIMIT),
        ({"max_time": 0}, Status.TIME_LIMIT),
        ({"callback": stop}, Status.STOPPED_BY_CALLBACK),
    ],
)
def test_limits_keep_the_best_point(method, limit, status):
    result = dcx.minimize(ROSENBROCK, [-1.2, 1], method=method, history=True, **limit)
    assert (result.success, result.status, result.stationarity) == (False, status, "unknown")
    assert result.fun == rosen(result.x) == result.history.fun.min()
    assert len(result.history.fun) == result.nit + 1


class Boom(Exception):
    pass


@each_method
@pytest.mark.parametrize("after", [0, 3, 7])
def test_an_exception_reaches_the_caller_and_ends_all_calls(method, after):
    calls = []

    def failing(x):
        calls.append(x)
        if len(calls) > after:
            raise Boom
        return rosen(x)

    problem = smooth(failing, rosen_der)
    with pytest.raises(Boom):
        dcx.minimize(problem, [-1.2, 1], method=method)
    assert len(calls) == after + 1
    alive = weakref.ref(failing)
    del problem, failing
    assert alive() is None


@pytest.mark.parametrize("solve", [dcx.minimize, lambda **kw: dcx.multistart(starts=8, n_threads=2, **kw)])
def test_ctrl_c_interrupts_a_compiled_loop(solve):
    arguments = endless_solve()
    before = threading.active_count()
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        solve(**arguments)
    timer.join()
    assert threading.active_count() <= before


def test_time_limit_ends_a_compiled_loop():
    arguments = endless_solve()
    result = dcx.minimize(**arguments, max_time=0.1)
    assert result.status == Status.TIME_LIMIT
    assert result.fun == pytest.approx(arguments["problem"](result.x), rel=1e-12)


@each_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite(method, bad):
    problem = smooth(lambda x: (x - np.log(x)).sum() if (x > 0).all() else bad, lambda x: 1 - 1 / x)
    assert_allclose(dcx.minimize(problem, [9, 0.1], method=method).x, [1, 1], atol=1e-6)
    with pytest.raises(ValueError, match=r"finite.*x0"):
        dcx.minimize(problem, [-1, 1], method=method)


@each_method
def test_a_wall_of_nan_is_not_called_stationary(method):
    problem = smooth(lambda x: x.sum() if (x >= 1).all() else np.nan, np.ones_like)
    result = dcx.minimize(problem, [3.0], method=method)
    assert 1 <= result.fun <= 3
    assert result.stationarity == "unknown"


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"g": lambda x: x}, ValueError, "g must return a number"),
        ({"h": lambda x: None}, TypeError, "h must return real"),
        ({"h": lambda x: 1j}, TypeError, "h must return real"),
        ({"subgrad_h": lambda x: x[:1]}, ValueError, "subgrad_h must return an array of shape"),
        ({"argmin": lambda x: np.zeros(3)}, ValueError, "argmin must return an array of shape"),
        ({"argmin": None, "grad_g": lambda x: 1.0}, ValueError, "grad_g must return an array of shape"),
    ],
)
def test_a_wrong_return_is_named(change, error, words):
    with pytest.raises(error, match=words):
        dcx.minimize(example(**change), [0, 1])


@pytest.mark.parametrize("method", ["dca", DCA.published()])
def test_a_wrong_argmin_does_not_lose_the_best_point(method):
    result = dcx.minimize(example(argmin=lambda u: u + 5), [1, 1], method=method)
    assert (result.status, result.fun) == (Status.NUMERICAL_ERROR, 2)


def test_callables_may_keep_and_alter_their_argument_and_call_dcx():
    kept = []

    def rude(x):
        value = g(x) + dcx.minimize(SquaredNorm(), [1.0]).fun
        kept.append(x)
        x[:] = len(kept)
        return value

    assert_allclose(dcx.minimize(example(g=rude), [0, 1]).x, [-1, -1], atol=1e-7)
    assert [x[0] for x in kept] == list(range(1, len(kept) + 1))


UNBOUNDED = {
    "linear": smooth(np.sum, np.ones_like),
    "overflowing": smooth(lambda x: -np.exp(x).sum(), lambda x: -np.exp(x)),
    "cancelling": example(g=lambda x: 0.5 * x @ x, grad_g=lambda x: x, argmin=lambda u: u),
    "valley": SquaredNorm().compose([[1, 1]]) - L1Norm().compose([[1, -1]]),
    "null space": Quadratic([[9, 3], [3, 1]]) - L2Norm(),
    "saddle": Quadratic([[1, 0], [0, -1]]),
    "norm": -L1Norm(),
}


@pytest.mark.filterwarnings("ignore:overflow")
@each_method
@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(method, name):
    result = dcx.minimize(UNBOUNDED[name], [-1.2, 1], method=method, rng=0)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)
    assert result.nit < 1000


@each_method
def test_unbounded_along_a_face(method):
    wedge = LinearConstraint([[1, -2, 0], [-3, 1, 1]], -np.inf, [1, 2])
    result = dcx.minimize(Linear([-1, 0.3, 0]), [0, 0, 0], method=method, constraints=wedge, rng=0)
    assert result.status == Status.UNBOUNDED


@each_method
def test_a_far_minimum_is_not_unbounded(method):
    problem = smooth(lambda x: np.sum((x - 1e12) ** 2), lambda x: 2 * (x - 1e12))
    result = dcx.minimize(problem, [9, 0.1], method=method, rng=0)
    assert result.success
    assert_allclose(result.x, 1e12, rtol=1e-7)


@each_method
def test_never_evaluated_outside_the_bounds(method):
    def inside(function):
        def checked(x):
            assert ((x >= 0.1) & (x <= 0.7)).all()
            return function(x)

        return checked

    problem = dcx.Problem(*map(inside, (rosen, h)), grad_g=inside(rosen_der), subgrad_h=inside(lambda x: x + 1))
    assert dcx.minimize(problem, [5, -5, 0.3], method=method, bounds=Bounds(0.1, 0.7), rng=0).success


@each_method
def test_fixed_variables_and_a_start_just_outside(method):
    fixed = dcx.minimize(example(), [0, 0], method=method, bounds=[(1, 1), (2, 2)])
    assert fixed.success
    assert_array_equal(fixed.x, [1, 2])
    outside = dcx.minimize(example(), [np.nextafter(1, 0), 3], method=method, bounds=[(1, 4)] * 2)
    assert_allclose(outside.x, [1, 1], atol=1e-7)


@each_method
def test_infeasible(method):
    result = dcx.minimize(
        example(), [1, 1], method=method, bounds=[(0, 2)] * 2, constraints=LinearConstraint([1, 1], ub=-1)
    )
    assert (result.status, result.success) == (Status.INFEASIBLE, False)


@each_method
def test_needless_rows_change_nothing(method):
    problem = SquaredNorm() + Linear([3, -1, -4])
    plain = LinearConstraint([[1, 1, 1], [0, 0, 1]], [1, -np.inf], [1, 0.5])
    rows = [[1, 1, 1], [-2, -2, -2], [0, 0, 1], [0, 0, 1], [0, 0, 0], [1, 1, 2]]
    padded = LinearConstraint(rows, ub=[1, -2, 0.5, 0.5, 0, 9])
    for constraints in (plain, padded):
        result = dcx.minimize(problem, [0, 0, 0], method=method, constraints=constraints, rng=0)
        assert_allclose(result.x, [-0.75, 1.25, 0.5], atol=1e-6)


POINTS = np.random.default_rng(0).normal(size=(40_000, 8))


def cluster(_=None):
    return dcx.minimize(dcx.problems.Clustering(POINTS, 16), rng=0, n_threads=2, maxiter=3, method="dca").fun


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_solve_after_a_fork():
    expected = cluster()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(cluster).get(timeout=60) == expected


@pytest.mark.parametrize("problem", [example(), SquaredNorm() - L1Norm(), dcx.problems.Clustering(POINTS[:500, :2], 3)])
def test_threads_share_a_problem(problem):
    starts = np.random.default_rng(1).normal(size=(16, 3, 2))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x0: dcx.minimize(problem, x0).x, starts))
    assert_array_equal(found, [dcx.minimize(problem, x0).x for x0 in starts])


def test_a_lasso_whose_penalty_just_empties_it_ends():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, b = rng.normal(size=(10, 20)), rng.normal(size=10)
        problem = dcx.functions.LeastSquares(A, b) + np.abs(A.T @ b).max() * dcx.functions.L1Norm()
        result = dcx.minimize(problem, 0.05 * rng.normal(size=20), maxiter=100)
        assert result.stationarity == "d-stationary" and np.abs(result.x).max() < 1e-12
