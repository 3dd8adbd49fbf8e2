"""dcx.h, called through ctypes."""

import ctypes
import faulthandler
import gc
import os
import shutil
import subprocess
import sys
import sysconfig
import tracemalloc
from ctypes import addressof, byref, c_long, c_size_t, c_ssize_t, c_void_p

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import dcx
from dcx.methods import GFD, BDCAPlus
from twins import c_structs as c

ROWS = {"m": 2, "A": np.array([[1.0, 1.0], [1.0, -2.0]]), "row_low": np.array([-1.5, -1.0])}
BOX = {"low": np.array([-0.5, -np.inf]), "high": np.array([2.0, 2.0])}
SPARSE = {**ROWS, "A_starts": np.array([0, 2, 4], np.intp), "A_columns": np.array([0, 1, 0, 1], np.intp)}

TWIN = dcx.Problem(
    lambda x: x[0] * (x[0] + 1) + x[1] * (x[1] + 1),
    lambda x: abs(x[0]) + abs(x[1]),
    grad_g=lambda x: 2 * x + 1,
    subgrad_h=lambda x: np.where(x >= 0, 1, -1),
    argmin=lambda u: (u - 1) / 2,
)


def address(value):
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return ctypes.cast(value, c_void_p).value if callable(value) else value


def pointer(array):
    return c_void_p(address(array))


class Solver:
    def __init__(self, library, options=None, **fields):
        self.library, self.fields, self.data, self.handle = library, fields, c.Data((1, 1, 1, 1)), c_void_p(1)
        fields = {"n": 2, "data": addressof(self.data), **{f: getattr(library, f) for f in c.FUNCTIONS}, **fields}
        self.problem = c.Problem(**{name: address(value) for name, value in fields.items()})
        text, options = ctypes.create_string_buffer(200), options and byref(c.Options(**options))
        self.status = library.create(byref(self.problem), options, byref(self.handle), text, c_size_t(200))
        self.message = text.value.decode()

    def __del__(self):
        self.library.destroy(self.handle)

    def solve(self, x0, n=2):
        x, result, x0 = np.full(n, 99.0), c.Result(), None if x0 is None else np.array(x0, float)
        return self.library.solve(self.handle, c_ssize_t(n), pointer(x0), pointer(x), byref(result)), x, result

    def certify(self, x, n=2):
        x, direction, found = np.array(x, float), np.full(n, 99.0), c.Certificate()
        status = self.library.certify(self.handle, c_ssize_t(n), pointer(x), pointer(direction), byref(found))
        return status, direction, found


def on_threads(solvers, points):
    handles = (c_void_p * len(solvers))(*(solver.handle for solver in solvers))
    return solvers[0].library.on_threads(handles, len(solvers), pointer(points), c_long(2), c_long(points.shape[1]))


@pytest.mark.parametrize("method", ["auto", "dca", "bdca", "bdca+", "gfd", "bundle", BDCAPlus.published(), GFD(grid=3)])
@pytest.mark.parametrize("region", [{}, BOX, ROWS, SPARSE, {**BOX, **ROWS}])
def test_a_solve_repeats_minimize(library, method, region):
    options = {"method": method.encode()} if isinstance(method, str) else {"settings": id(method)}
    status, x, result = Solver(library, options, **region).solve([0, 1])
    expected = dcx.minimize(
        TWIN,
        [0, 1],
        method=method,
        bounds=np.c_[BOX["low"], BOX["high"]] if "low" in region else None,
        constraints=LinearConstraint(ROWS["A"], ROWS["row_low"]) if "A" in region else None,
    )
    assert status == expected.status == c.CONVERGED
    assert (x.tolist(), result.fun, result.nit) == (expected.x.tolist(), expected.fun, expected.nit)
    assert c.STATIONARITY[result.stationarity] == expected.stationarity
    # In Python, "auto" also looks for a saddle, which may take the GIL to allocate.
    assert result.nfev <= expected.nfev if method == "auto" else result.nfev == expected.nfev


@pytest.mark.parametrize("method", [b"auto", b"bundle"])
@pytest.mark.parametrize("region", [{}, ROWS])
def test_a_kink_in_g_is_solved_and_certified(library, method, region):
    @c.Function
    def g(n, x, out, data):
        out[0] = 5 * abs(x[0] - x[1]) + (x[0] - 1) ** 2 + (x[1] - 1) ** 2
        return 0

    @c.Function
    def grad_g(n, x, out, data):
        side = 5 * np.sign(x[0] - x[1])
        out[0], out[1] = 2 * (x[0] - 1) + side, 2 * (x[1] - 1) - side
        return 0

    solver = Solver(library, {"method": method}, g=g, grad_g=grad_g, argmin=None, **region)
    status, x, result = solver.solve([0.7, 0.2])
    assert (status, c.STATIONARITY[result.stationarity]) == (c.CONVERGED, "d-stationary")
    np.testing.assert_allclose(x, 1 if region else 1.5, atol=1e-5)
    assert solver.certify(x)[2].stationary
    _, direction, found = solver.certify([0.5, 0.5])
    assert (found.descends, found.fun, direction.min() > 0) == (1, -0.5, True)


def test_values_alone_with_no_start_and_changing_data(library):
    solver = Solver(library, grad_g=None, subgrad_h=None, argmin=None)
    for cost in (1, 5, -3):
        solver.data.c[0] = cost
        status, x, _ = solver.solve(None)
        assert status == c.CONVERGED
        np.testing.assert_allclose(x, [-(cost + np.sign(cost)) / 2, -1], atol=1e-5)


def test_the_seed_alone_decides_a_random_method(library):
    def outcome(solver):
        _, x, result = solver.solve([0.3, 1])
        return *x, result.nfev

    solvers = [Solver(library, {"method": b"rfd", "seed": seed}, **ROWS) for seed in range(6)]
    first = [outcome(solver) for solver in solvers]
    assert first == [outcome(solver) for solver in solvers]
    assert len(set(first)) > 1


@pytest.mark.parametrize("x", [[-1, -1], [0, -1], [0, 0], [0.3, 0.2]])
def test_a_certificate_repeats_certify(library, x):
    status, direction, found = Solver(library).certify(x)
    expected = dcx.certify(TWIN, x)
    assert (status, found.fun, found.slope) == (c.OK, TWIN(x), expected.slope)
    assert (found.stationary, found.descends) == (expected.stationary, not expected.stationary)
    assert direction.tolist() == ([0, 0] if expected else expected.direction.tolist())


def test_certificates_under_constraints(library):
    solver = Solver(library, **ROWS)
    assert solver.certify([-0.75, -0.75])[2].stationary
    assert solver.certify([-1, -1])[0] == c.INFEASIBLE
    assert solver.certify([-0.75 + 1e-4, -0.75])[2].descends
    assert Solver(library, {"certify_tol": 1e-2}, **ROWS).certify([-0.75 + 1e-4, -0.75])[2].stationary


def test_limits_and_hopeless_problems_are_statuses(library):
    status, x, result = Solver(library, {"maxiter": 1}).solve([3, 3])
    assert (status, result.nit, result.fun) == (c.ITERATION_LIMIT, 1, TWIN(x))
    assert Solver(library, {"max_time": 1e-12}).solve([3, 3])[0] == c.TIME_LIMIT
    assert Solver(library, high=np.array([-1.0, -1.0]), **ROWS).solve([0, 0])[0] == c.INFEASIBLE
    assert Solver(library, {"method": b"gfd"}, g=library.h, h=library.g).solve([3, 3])[0] == c.UNBOUNDED


@pytest.mark.parametrize("method", [b"auto", b"bdca+", b"gfd", b"rfd", b"bundle"])
@pytest.mark.parametrize("region", [{}, ROWS])
def test_an_error_code_ends_the_solve_at_any_call(library, method, region):
    solver = Solver(library, {"method": method}, **region)
    expected, calls = solver.solve([0, 1])[1], solver.data.calls
    for failing in range(1, calls + 1):
        solver.data.calls, solver.data.failing_call = 0, failing
        status, x, result = solver.solve([0, 1])
        assert (status, result.callback_code, solver.data.calls) == (c.CALLBACK_ERROR, 42, failing)
        assert x.tolist() == [99, 99] and np.isnan(result.fun)
    solver.data.calls, solver.data.failing_call = 0, 5
    status, _, found = solver.certify([0, 0])
    assert (status, found.callback_code, found.stationary) == (c.CALLBACK_ERROR, 42, 0)
    assert solver.solve([0, 1])[1].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("options", "fields", "status", "words"),
    [
        (None, {"g": None}, c.NULL_POINTER, "g and h"),
        (None, {"m": 1}, c.NULL_POINTER, "rows need A"),
        (None, {**SPARSE, "A_columns": None}, c.NULL_POINTER, "A_columns"),
        (None, {"n": 0}, c.WRONG_DIMENSION, "n = 0"),
        (None, {"m": -1}, c.WRONG_DIMENSION, "m = -1"),
        (None, {"n": 2**62}, c.NO_MEMORY, "allocate"),
        (None, {"low": np.array([0, np.nan])}, c.INVALID_ARGUMENT, "nan"),
        (None, {**ROWS, "A": np.full(4, np.inf)}, c.INVALID_ARGUMENT, "A[0, 0]"),
        (None, {**SPARSE, "A_columns": np.arange(4, dtype=np.intp)}, c.INVALID_ARGUMENT, "A_columns"),
        (None, {**SPARSE, "A_starts": np.array([0, 3, 2], np.intp)}, c.INVALID_ARGUMENT, "A_starts"),
        ({"method": b"newton\xff"}, {}, c.INVALID_ARGUMENT, "newton"),
        ({"method": b"dca"}, {"subgrad_h": None}, c.INVALID_ARGUMENT, "needs subgrad_h"),
        ({"method": b"pra"}, {}, c.INVALID_ARGUMENT, "PRA needs"),
        ({"settings": id(None)}, {}, c.INVALID_ARGUMENT, "settings object"),
        ({"max_time": np.nan}, {}, c.INVALID_ARGUMENT, "max_time"),
    ],
)
def test_a_bad_description_is_a_status(library, options, fields, status, words):
    solver = Solver(library, options, **fields)
    assert (solver.status, solver.handle.value) == (status, None)
    assert words in solver.message
    assert solver.solve([0, 0])[0] == solver.certify([0, 0])[0] == c.NULL_POINTER


def test_bad_calls_are_statuses(library):
    solver, two, x = Solver(library), c_ssize_t(2), np.zeros(2)
    assert solver.solve([0, 0, 0], n=3)[0] == solver.certify([0], n=1)[0] == c.WRONG_DIMENSION
    for point in ([np.nan, 0], [1e200, 0]):
        assert solver.solve(point)[0] == solver.certify(point)[0] == c.BAD_POINT
    assert library.solve(solver.handle, two, pointer(x), None, None) == c.NULL_POINTER
    assert library.certify(solver.handle, two, pointer(x), None, None) == c.NULL_POINTER
    assert library.certify(solver.handle, two, None, None, byref(c.Certificate())) == c.NULL_POINTER
    assert library.create(byref(solver.problem), None, None, None, c_size_t(9)) == c.NULL_POINTER
    text = ctypes.create_string_buffer(b"#########")
    assert library.create(None, None, byref(c_void_p()), text, c_size_t(4)) == c.NULL_POINTER
    assert text.raw == b"pro\0#####\0"
    assert library.destroy(None) == c.OK
    assert solver.solve([0, 0])[0] == c.CONVERGED


def test_a_callback_may_use_another_solver_but_not_its_own(library):
    seen = set()

    @c.Function
    def h(n, x, out, data):
        seen.add((outer.solve([0, 0])[0], library.destroy(outer.handle), inner.solve([0, 0])[0]))
        out[0] = abs(x[0]) + abs(x[1])
        return 0

    outer, inner = Solver(library, h=h), Solver(library)
    assert outer.solve([0, 1])[0] == c.CONVERGED
    assert seen == {(c.BUSY, c.BUSY, c.CONVERGED)}


def test_a_shorter_struct_is_not_overrun(library):
    solver, x, result = Solver(library), np.zeros(2), c.Result(nit=-7)
    assert library.solve_with_short_result(solver.handle, c_ssize_t(2), pointer(x), byref(result)) == c.CONVERGED
    assert (result.fun, result.nit) == (pytest.approx(-2), -7)


@pytest.mark.parametrize("method", [b"bdca+", b"gfd", b"rfd"])
@pytest.mark.parametrize("region", [{}, BOX, {**BOX, **ROWS}])
def test_threads_need_no_gil_allocate_nothing_and_do_not_interfere(library, method, region):
    solvers = [Solver(library, {"method": method}, **region) for _ in range(4)]
    for cost, solver in enumerate(solvers):
        solver.data.c[0] = cost
    together = np.random.default_rng(0).normal(size=(4, 300, 2))
    alone = together.copy()
    # This thread keeps the GIL while it waits, so a worker that asked for it would wait for ever. So would one that
    # allocated, since tracemalloc takes the GIL to record that.
    faulthandler.dump_traceback_later(60, exit=True, file=sys.__stderr__)
    tracemalloc.start()
    try:
        assert on_threads(solvers, together) == 4 * 300
    finally:
        tracemalloc.stop()
        faulthandler.cancel_dump_traceback_later()
    for i, solver in enumerate(solvers):
        on_threads([solver], alone[i : i + 1])
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize(("region", "count"), [({}, 3000), ({**BOX, **ROWS}, 300)])
def test_rounds_leave_nothing_behind(library, region, count):
    solver = Solver(library, **region)
    tracemalloc.start()
    try:
        library.rounds(byref(solver.problem), c_long(count))
        gc.collect()  # which also empties the free lists
        before = tracemalloc.get_traced_memory()[0]
        assert library.rounds(byref(solver.problem), c_long(count)) == count
        gc.collect()
        growth = tracemalloc.get_traced_memory()[0] - before
    finally:
        tracemalloc.stop()
    assert growth < 16 * count


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_the_header_is_cxx():
    flags = ["-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-isystem", sysconfig.get_path("include")]
    subprocess.run(["c++", *flags, "-x", "c++", os.path.join(dcx.get_include(), "dcx.h")], check=True)
