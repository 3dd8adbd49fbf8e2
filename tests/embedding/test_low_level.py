"""scipy.LowLevelCallable in dcx.Problem."""

import ctypes
import gc
import pickle
import sys
from ctypes import POINTER, c_double, c_int, c_void_p

import numpy as np
import pytest
from scipy import LowLevelCallable

import dcx
from twins import c_structs as c


def low_level(library, data, names=c.FUNCTIONS):
    user_data = ctypes.cast(ctypes.pointer(data), c_void_p)
    return {name: LowLevelCallable(c.Function((name, library)), user_data) for name in names}


@pytest.mark.parametrize("names", [c.FUNCTIONS, c.FUNCTIONS[:4], c.FUNCTIONS[:2]])
def test_compiled_functions_solve_points_of_any_shape(library, names):
    problem = dcx.Problem(**low_level(library, c.Data((1, 1, 3, 5)), names))
    gc.collect()
    result = dcx.minimize(problem, np.ones((2, 2)), rng=0)
    np.testing.assert_allclose(result.x, [[-1, -1], [-2, -3]], atol=1e-5)
    assert result.stationarity == "d-stationary" and dcx.certify(problem, result.x)
    assert problem([1.0, -1.0]) == 0


def test_no_python_runs_during_a_solve(library):
    data = c.Data((1, 1))
    problem, seen = dcx.Problem(**low_level(library, data)), set()
    sys.setprofile(lambda *_: seen.add(data.calls))
    try:
        dcx.minimize(problem, [0, 1])
    finally:
        sys.setprofile(None)
    assert seen == {0, data.calls} and data.calls > 10


def test_compiled_and_python_functions_mix(library):
    functions = low_level(library, c.Data((1, 1, 1, 1)))
    pure = dcx.minimize(dcx.Problem(**functions), np.ones((2, 2)))
    mixed = dcx.minimize(dcx.Problem(**{**functions, "h": lambda x: np.abs(x).sum()}), np.ones((2, 2)))
    np.testing.assert_allclose(mixed.x, pure.x)


@pytest.mark.parametrize("python", [{}, {"argmin": lambda u: (u - 1) / 2}])
def test_an_error_code_is_an_exception(library, python):
    problem = dcx.Problem(**{**low_level(library, c.Data((1, 1), failing_call=3)), **python})
    with pytest.raises(RuntimeError, match="subgrad_h returned the error code 42"):
        dcx.minimize(problem, [0, 1])


@pytest.mark.parametrize("declaration", ["intptr_t, double *", "ptrdiff_t, const double *"])
def test_cffi(library, declaration):
    ffi, data = pytest.importorskip("cffi").FFI(), c.Data((1, 1))
    g, h = (
        LowLevelCallable(
            ffi.cast(f"int (*)({declaration}, double *, void *)", ctypes.cast(function, c_void_p).value),
            ffi.cast("void *", ctypes.addressof(data)),
        )
        for function in (library.g, library.h)
    )
    np.testing.assert_allclose(dcx.minimize(dcx.Problem(g, h), [0, 1], rng=0).x, -1, atol=1e-5)


@pytest.mark.parametrize(
    "kinds",
    [
        (c_double, c_int, POINTER(c_double)),
        (c_int, ctypes.c_short, POINTER(c_double), POINTER(c_double), c_void_p),
        (c_int, ctypes.c_ssize_t, POINTER(ctypes.c_float), POINTER(c_double), c_void_p),
    ],
)
def test_other_signatures_are_refused(library, kinds):
    with pytest.raises(ValueError, match=r"h must have the signature 'int \(intptr_t n"):
        dcx.Problem(np.sum, LowLevelCallable(ctypes.CFUNCTYPE(*kinds)(("h", library))))


def test_a_bare_function_pointer_and_pickling_are_refused(library):
    with pytest.raises(TypeError, match=r"g is a C function: wrap it in scipy\.LowLevelCallable"):
        dcx.Problem(c.Function(("g", library)), np.sum)
    with pytest.raises(TypeError, match="LowLevelCallable cannot be pickled"):
        pickle.dumps(dcx.Problem(**low_level(library, c.Data())))


@pytest.mark.parametrize(
    ("signature", "accepted"),
    [
        ("int (intptr_t n, double *x, double *out, void *data)", True),
        ("int(npy_intp size, const double* restrict x, double * out, void *)", True),
        ("int (Py_ssize_t, double const *, double *integral, void *user_data)", True),
        ("int (intptr_t n, double x, double *out, void *data)", False),
        ("int (intptr_t n, double **x, double *out, void *data)", False),
        ("int (long double, double *, double *, void *)", False),
        ("int (short n, double *x, double *out, void *data)", False),
        ("double (intptr_t n, double *x, double *out, void *data)", False),
    ],
)
def test_a_signature_may_name_its_parameters(library, signature, accepted):
    data = c.Data((1, 1))
    function = LowLevelCallable(c.Function(("g", library)), ctypes.cast(ctypes.pointer(data), c_void_p), signature)
    if accepted:
        assert dcx.Problem(function, np.sum)([1, 2]) == dcx.Problem(low_level(library, data)["g"], np.sum)([1, 2])
    else:
        with pytest.raises(ValueError, match="must have the signature"):
            dcx.Problem(function, np.sum)
