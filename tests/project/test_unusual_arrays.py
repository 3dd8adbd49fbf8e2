"""Arrays that only look ordinary: those at odd addresses, as a socket or a file delivers them, and masked ones."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.spatial.distance import pdist, squareform

import dcx
from dcx import cones, sets
from dcx import functions as fn
from dcx._core.objectives.clustering.points import Points
from dcx._core.runtime.context import Context
from dcx._multistart.batches import Batch, BatchSolver
from dcx._solve.job import Job
from dcx.problems import Clustering, Scaling, SourceLocalization
from twins.examples import example, grad_g
from twins.samples import make_samples, observe

RNG = np.random.default_rng(0)
X, W = RNG.normal(size=(40, 3)), RNG.random(40) + 0.5
A, V, D = X[:3], W[:3], pdist(X[:9])


def misaligned(array):
    array = np.ascontiguousarray(array)
    shifted = np.frombuffer(bytearray(b"\0" + array.tobytes()), array.dtype, offset=1).reshape(array.shape)
    assert not shifted.flags.aligned
    return shifted


def compressed(form, matrix, kind=sparse.csr_array):
    result = kind(matrix)
    result.data, result.indices, result.indptr = form(result.data), form(result.indices), form(result.indptr)
    return result


def solve(problem, x0=None, **arguments):
    return dcx.minimize(problem, x0, rng=0, **arguments).x


def on_dask(form):
    import dask
    import dask.array as da

    points, weights = (da.from_array(array, 16).map_blocks(form, dtype=float) for array in (X, W))
    with dask.config.set(scheduler="synchronous"):
        return solve(Clustering(points, 3, weights))


CALLS = {
    "start": lambda f: solve(example(), f(V), bounds=Bounds(f(-V), f(V))),
    "pairs of bounds": lambda f: solve(example(), V, bounds=f(np.c_[-V, V])),
    "starts": lambda f: dcx.multistart(example(), f(A)).all_x,
    "a worker's starts": lambda f: BatchSolver(Job(example(), (3,)), 1, None)(Batch(0, 3, 0, f(A))).x,
    "returns": lambda f: solve(example(argmin=None, grad_g=lambda x: f(grad_g(x))), V),
    "returns of a block": lambda f: solve(fn.Smooth(lambda x: x @ x, lambda x: f(2 * x)) - fn.L1Norm(), V),
    "blocks": lambda f: solve(fn.LeastSquares(f(X), f(W)) + fn.Quadratic(f(A @ A.T), f(V)) - fn.MaxAffine(f(A), f(V))),
    "sparse blocks": lambda f: solve(fn.LeastSquares(compressed(f, X, sparse.csc_array), W) + fn.Linear(f(V))),
    "certificate": lambda f: dcx.certify(example(), f(V)).direction,
    "rows": lambda f: solve(example(), V, constraints=LinearConstraint(compressed(f, A), f(-V), f(V))),
    "sets": lambda f: sets.Polyhedron(f(A), f(V)).project(f(9 * V)),
    "cones": lambda f: np.r_[cones.generators(f(A)).rays, cones.sample(f(A), size=2, rng=0)],
    "clustering": lambda f: solve(Clustering(f(X), 3, f(W))),
    "sparse clustering": lambda f: solve(Clustering(compressed(f, X.astype(np.float32)), 3)),
    "Dask": on_dask,
    "k-means": lambda f: dcx.KMeans(3, init=f(A), random_state=0).fit(f(X), None, f(W)).predict(compressed(f, X)),
    "scaling": lambda f: solve(Scaling(f(D), weights=f(squareform(D)))),
    "maps": lambda f: dcx.MDS(random_state=0).fit(f(X)).transform(f(X + 1), weights=f(np.ones((40, 40)))),
    "source": lambda f: solve(SourceLocalization(f(X), f(W), f(W))),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_misaligned_array_gives_the_same_answer(name):
    assert_allclose(CALLS[name](misaligned), CALLS[name](np.array), rtol=1e-6, atol=1e-9)


def test_pickles_open_from_misaligned_buffers():
    for thing in make_samples().values():
        buffers = []
        data = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
        shifted = [memoryview(bytearray(b"\0" + buffer.raw().tobytes()))[1:] for buffer in buffers]
        np.testing.assert_equal(
            observe(pickle.loads(data, buffers=shifted)), observe(pickle.loads(pickle.dumps(thing)))
        )


def test_compiled_code_refuses_what_slips_through():
    with pytest.raises(TypeError, match="aligned"):
        Points(Context(), misaligned(X))


@pytest.mark.parametrize(
    "call",
    [
        lambda masked: Clustering(masked(X), 3),
        lambda masked: Clustering(X, 3, masked(W)),
        lambda masked: dcx.KMeans(3).fit(masked(X)),
        lambda masked: dcx.KMeans(3).fit(X, sample_weight=masked(W)),
        lambda masked: dcx.KMeans(3).fit(X).predict(masked(X)),
        lambda masked: dcx.MDS().fit(masked(X)),
        lambda masked: dcx.MDS().fit(X).transform(masked(X)),
        lambda masked: dcx.minimize(example(), masked(V)),
        lambda masked: dcx.minimize(example(), V, bounds=masked(np.c_[-V, V])),
        lambda masked: fn.LeastSquares(masked(X), W),
        lambda masked: cones.generators(masked(A)),
    ],
)
def test_masked_entries_are_not_taken_for_data(call):
    call(np.ma.masked_array)
    with pytest.raises(ValueError, match="masked entries"):
        call(lambda array: np.ma.masked_equal(array, array.max()))


def test_a_masked_dissimilarity_of_a_new_object_is_missing():
    model, row = dcx.MDS(metric="precomputed", random_state=0).fit(D), squareform(D)[:1].copy()
    row[0, 3] = 1e6
    assert_array_equal(model.transform(np.ma.masked_equal(row, 1e6)), model.transform(np.where(row < 1e6, row, np.nan)))


def test_a_masked_value_of_a_callable_rejects_the_point():
    # Under the mask lies 0, which is lower than any true value.
    problem = dcx.Problem(lambda x: x[0] - np.ma.log(x)[0], lambda x: 0.0)
    assert_allclose(dcx.minimize(problem, [9.0]).x, [1], atol=1e-5)
