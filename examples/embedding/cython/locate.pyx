# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Locate many sources in the plane from their ranges to the same sensors, with one solver and no GIL.

The sum of squared range errors is g - h, with g(x) = sum |x - a|^2 + r^2 and h(x) = 2 sum r |x - a|.
"""

from libc.math cimport hypot
from libc.string cimport memset

from dcx.capi cimport (
    DCX_CONVERGED,
    DCX_OK,
    dcx_create,
    dcx_destroy,
    dcx_import,
    dcx_problem,
    dcx_solve,
    dcx_solver,
    dcx_status_name,
)

import numpy as np

dcx_import()


cdef struct Readings:
    Py_ssize_t count
    const double* sensors  # x and y of each
    const double* ranges


cdef int g(ptrdiff_t n, const double* x, double* out, void* data) noexcept nogil:
    cdef Readings* seen = <Readings*> data
    cdef Py_ssize_t i
    out[0] = 0
    for i in range(seen.count):
        out[0] += (x[0] - seen.sensors[2 * i]) ** 2 + (x[1] - seen.sensors[2 * i + 1]) ** 2 + seen.ranges[i] ** 2
    return 0


cdef int h(ptrdiff_t n, const double* x, double* out, void* data) noexcept nogil:
    cdef Readings* seen = <Readings*> data
    cdef Py_ssize_t i
    out[0] = 0
    for i in range(seen.count):
        if seen.ranges[i] < 0:
            return 1  # h would not be convex
        out[0] += 2 * seen.ranges[i] * hypot(x[0] - seen.sensors[2 * i], x[1] - seen.sensors[2 * i + 1])
    return 0


cdef int subgrad_h(ptrdiff_t n, const double* x, double* out, void* data) noexcept nogil:
    cdef Readings* seen = <Readings*> data
    cdef Py_ssize_t i, axis
    cdef double distance
    out[0] = out[1] = 0
    for i in range(seen.count):
        distance = hypot(x[0] - seen.sensors[2 * i], x[1] - seen.sensors[2 * i + 1])
        if distance > 0:
            for axis in range(2):
                out[axis] += 2 * seen.ranges[i] * (x[axis] - seen.sensors[2 * i + axis]) / distance
    return 0


cdef int argmin(ptrdiff_t n, const double* u, double* out, void* data) noexcept nogil:
    cdef Readings* seen = <Readings*> data
    cdef Py_ssize_t i, axis
    for axis in range(2):
        out[axis] = u[axis] / 2
        for i in range(seen.count):
            out[axis] += seen.sensors[2 * i + axis]
        out[axis] /= seen.count
    return 0


def locate(sensors, ranges):
    """One position for each row of `ranges`, which has a column for each row of `sensors`."""
    cdef const double[:, ::1] places = np.ascontiguousarray(sensors, float)
    cdef const double[:, ::1] rows = np.ascontiguousarray(ranges, float)
    if places.shape[0] == 0 or places.shape[1] != 2 or rows.shape[1] != places.shape[0]:
        raise ValueError("sensors must have shape (k, 2), and ranges (sources, k)")
    positions = np.tile(np.mean(places, axis=0), (rows.shape[0], 1))
    cdef double[:, ::1] x = positions

    cdef Readings seen = Readings(places.shape[0], &places[0, 0], NULL)
    cdef dcx_problem problem
    memset(&problem, 0, sizeof(problem))
    problem.n, problem.data = 2, &seen
    problem.g, problem.h, problem.subgrad_h, problem.argmin = g, h, subgrad_h, argmin

    cdef dcx_solver* solver
    cdef char[200] message
    if dcx_create(&problem, NULL, &solver, message, sizeof(message)) != DCX_OK:
        raise RuntimeError(message.decode())
    cdef int status = DCX_CONVERGED
    cdef Py_ssize_t row = 0
    with nogil:
        while row < rows.shape[0] and status == DCX_CONVERGED:
            seen.ranges = &rows[row, 0]
            status = dcx_solve(solver, 2, &x[row, 0], &x[row, 0], NULL)
            row += 1
    dcx_destroy(solver)
    if status != DCX_CONVERGED:
        raise RuntimeError(f"source {row - 1}: {dcx_status_name(status).decode()}")
    return positions
