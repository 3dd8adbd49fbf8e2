/* For each of many points p, a corner of the triangle {x >= 0, x + 2y <= 2} that is locally farthest from p.
 * This minimises 0 - |x - p|^2 under bounds and a linear constraint, and checks the certificate of each answer. */
#include <dcx.h>
#include <string.h>

static int zero(ptrdiff_t n, const double *x, double *out, void *data) {
    *out = 0;
    return 0;
}

static int squared_distance(ptrdiff_t n, const double *x, double *out, void *data) {
    const double *p = data;
    *out = 0;
    for (ptrdiff_t i = 0; i < n; i++) *out += (x[i] - p[i]) * (x[i] - p[i]);
    return 0;
}

/* Replace each point by its corner. Returns DCX_OK, or the first other status and its cause. Needs no GIL. */
static int replace_by_corners(double *points, ptrdiff_t count, char *message, size_t message_size) {
    static const double low[] = {0, 0}, row[] = {1, 2}, limit[] = {2};
    double p[2];
    dcx_problem problem = {.n = 2, .data = p, .g = zero, .h = squared_distance,
                           .low = low, .m = 1, .A = row, .row_high = limit};
    dcx_options options = {.method = "gfd"};
    dcx_solver *solver;
    int status = dcx_create(&problem, &options, &solver, message, message_size);
    if (status != DCX_OK) return status;

    for (double *x = points; x < points + 2 * count && status == DCX_OK; x += 2) {
        dcx_certificate certificate;
        memcpy(p, x, sizeof p);
        status = dcx_solve(solver, 2, NULL, x, NULL);
        if (status == DCX_CONVERGED) status = dcx_certify(solver, 2, x, NULL, &certificate);
        if (status == DCX_OK && !certificate.stationary) status = DCX_NUMERICAL_ERROR;
    }
    PyOS_snprintf(message, message_size, "%s", dcx_status_name(status));
    dcx_destroy(solver);
    return status;
}

static PyObject *corners(PyObject *module, PyObject *array) {
    Py_buffer view;
    char message[200];
    int status;
    if (PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | PyBUF_WRITABLE) < 0) return NULL;
    if (strcmp(view.format, "d") != 0 || view.ndim != 2 || view.shape[1] != 2) {
        PyBuffer_Release(&view);
        return PyErr_Format(PyExc_ValueError, "points must be a float64 array of shape (count, 2)");
    }
    Py_BEGIN_ALLOW_THREADS
    status = replace_by_corners(view.buf, view.shape[0], message, sizeof message);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&view);
    if (status != DCX_OK) return PyErr_Format(PyExc_RuntimeError, "%s", message);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"corners", corners, METH_O, "Replace each row by its corner, in place."}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "farthest", .m_methods = methods};

PyMODINIT_FUNC PyInit_farthest(void) { return dcx_import() < 0 ? NULL : PyModule_Create(&definition); }
