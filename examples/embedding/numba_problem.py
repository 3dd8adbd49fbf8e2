"""Minimise |x|^2 + c'x - |x|_1 with Numba functions: from Python, and inside a compiled loop over many c."""

import ctypes

import numba
import numpy as np
from numba import types
from scipy import LowLevelCallable

import dcx
from dcx._capi import table

DOUBLES = types.CPointer(types.float64)
compiled = numba.cfunc(types.intc(types.intp, DOUBLES, DOUBLES, types.voidptr))


@compiled
def g(n, x, out, data):
    c = numba.carray(data, n, np.float64)
    out[0] = 0.0
    for i in range(n):
        out[0] += x[i] * (x[i] + c[i])
    return 0


@compiled
def h(n, x, out, data):
    out[0] = 0.0
    for i in range(n):
        out[0] += abs(x[i])
    return 0


# From Python: every start runs without the GIL.
c = np.array([1.0, 1.0])
problem = dcx.Problem(LowLevelCallable(g.ctypes, c.ctypes.data_as(ctypes.c_void_p)), LowLevelCallable(h.ctypes))
best = dcx.multistart(problem, np.random.default_rng(0).uniform(-1.5, 1.5, (1000, 2)), rng=0)
print("best of 1000 starts:", best.x.round(6))
assert np.allclose(best.x, -1, atol=1e-6)


# From a compiled loop. Numba cannot read dcx.h, so these lines restate what the loop needs of it.
POINTER, COUNT, SIZE = ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_size_t
CONVERGED = 1


class CProblem(ctypes.Structure):
    _fields_ = (("n", COUNT), ("data", POINTER), ("g", POINTER), ("h", POINTER))  # later fields count as zero


class Table(ctypes.Structure):
    _fields_ = (
        ("create", ctypes.PYFUNCTYPE(ctypes.c_int, POINTER, SIZE, POINTER, SIZE, POINTER, POINTER, SIZE)),
        ("solve", ctypes.CFUNCTYPE(ctypes.c_int, SIZE, COUNT, POINTER, POINTER, SIZE, SIZE)),
        ("certify", POINTER),
        ("destroy", ctypes.CFUNCTYPE(ctypes.c_int, SIZE)),
    )


unwrap = ctypes.PYFUNCTYPE(POINTER, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
api = Table.from_address(unwrap(table(1), b"dcx._capi.table"))
solve = api.solve


@numba.njit(nogil=True)
def solve_each(solver, c, costs, points):
    for row in range(len(costs)):
        for i in range(len(c)):
            c[i] = costs[row, i]
        if solve(solver, len(c), points[row].ctypes, points[row].ctypes, 0, 0) != CONVERGED:
            raise RuntimeError("a solve failed")


costs = np.random.default_rng(1).uniform(1, 3, (10_000, 2))
points = np.zeros_like(costs)
described, solver = CProblem(2, c.ctypes.data, g.address, h.address), SIZE()
if api.create(ctypes.byref(described), ctypes.sizeof(described), None, 0, ctypes.byref(solver), None, 0) != 0:
    raise RuntimeError("the solver could not be made")
try:
    solve_each(solver.value, c, costs, points)
finally:
    api.destroy(solver)
error = np.abs(points + (costs + 1) / 2).max()
print(f"{len(costs)} problems in one compiled loop, largest error {error:.0e}")
assert error < 1e-5
