"""The structs and constants of version 1 of dcx.h, restated. Released layouts never change, so neither may these."""

from ctypes import CFUNCTYPE, POINTER, Structure, c_char_p, c_double, c_int, c_long, c_ssize_t, c_uint64, c_void_p

OK, CONVERGED, ITERATION_LIMIT, TIME_LIMIT, INFEASIBLE, UNBOUNDED = 0, 1, 2, 3, 5, 6
NULL_POINTER, WRONG_DIMENSION, INVALID_ARGUMENT, CALLBACK_ERROR, BAD_POINT, NO_MEMORY, BUSY = range(-1, -8, -1)
STATIONARITY = ("unknown", "critical", "d-stationary")
FUNCTIONS = ("g", "h", "grad_g", "subgrad_h", "argmin")

Function = CFUNCTYPE(c_int, c_ssize_t, POINTER(c_double), POINTER(c_double), c_void_p)


def _fields(kind, *names):
    return [(name, kind) for name in names]


class Problem(Structure):
    _fields_ = (
        ("n", c_ssize_t),
        *_fields(c_void_p, "data", *FUNCTIONS, "low", "high"),
        ("m", c_ssize_t),
        *_fields(c_void_p, "A", "A_starts", "A_columns", "row_low", "row_high"),
    )


class Options(Structure):
    _fields_ = (
        ("method", c_char_p),
        ("settings", c_void_p),
        ("maxiter", c_ssize_t),
        *_fields(c_double, "max_time", "certify_tol"),
        ("seed", c_uint64),
    )


class Result(Structure):
    _fields_ = (("fun", c_double), *_fields(c_ssize_t, "nit", "nfev"), *_fields(c_int, "stationarity", "callback_code"))


class Certificate(Structure):
    _fields_ = (
        *_fields(c_double, "fun", "slope"),
        *_fields(c_int, "stationary", "descends", "callback_code", "unused"),
    )


class Data(Structure):
    """What the functions of tests/embedding/wrappers.c take."""

    _fields_ = (("c", c_double * 4), *_fields(c_long, "calls", "failing_call"))
