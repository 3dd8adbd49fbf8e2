"""Tables whose known pairs are the stored entries of a sparse matrix."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds
from scipy.spatial import KDTree, procrustes
from scipy.spatial.distance import cdist, squareform

import dcx
from dcx import MDS
from dcx.problems import Scaling
from twins import scaling as twin


def neighbours(points, count=15):
    """Each point's distances to its nearest, so that many pairs are stored on one side only."""
    n = len(points)
    gaps, others = (part[:, 1:].ravel() for part in KDTree(points).query(points, count + 1))
    return sparse.csr_array((gaps, others, np.arange(0, n * count + 1, count)), (n, n))


def stored(values, known):
    return sparse.coo_array((values[known], np.nonzero(known)), values.shape)


def sample(n=40, seed=0):
    targets, weights = twin.random_problem(np.random.default_rng(seed), n, weighted=True)
    targets[0, 1] = targets[1, 0] = 0  # stored, and so data
    return targets, weights


@pytest.mark.parametrize("dim", [1, 2, 5])
@pytest.mark.parametrize("form", ["none", "sparse", "upper", "square", "condensed"])
def test_the_value_is_the_twins(dim, form):
    targets, weights = sample()
    known, x = weights > 0, np.random.default_rng(1).normal(size=(40, dim))
    given = {
        "none": None,
        "sparse": sparse.csc_array(weights),
        "upper": sparse.triu(weights),
        "square": weights,
        "condensed": squareform(weights),
    }[form]
    expected = twin.stress(x, targets, known if given is None else weights)
    for pattern in (known, np.triu(known), np.tril(known)):
        problem = Scaling(stored(targets, pattern), dim, given)
        assert problem(x) == pytest.approx(expected, rel=1e-12)
    assert pickle.loads(pickle.dumps(problem))(x) == problem(x)


@pytest.mark.parametrize("method", ["bdca+", "dca", "gfd"])
def test_methods_end_where_the_twin_is_flat(method):
    targets, weights = sample(12)
    start = np.random.default_rng(0).normal(size=(12, 2))
    result = dcx.minimize(Scaling(stored(targets, weights > 0), weights=weights), start, method=method, rng=0)
    assert result.success and result.fun == pytest.approx(twin.stress(result.x, targets, weights), rel=1e-9)
    assert np.abs(twin.gradient(result.x, targets, weights)).max() < 1e-3


def test_partners_in_one_place_are_not_stationary():
    problem = Scaling(sparse.coo_array(([1.0, 1.0], ([0, 1], [1, 2])), (3, 3)))
    assert dcx.certify(problem, [[0, 0], [0, 0], [1, 0]]).stationary is False
    assert dcx.certify(problem, [[1, 0], [0, 0], [1, 0]]).stationary  # objects 0 and 2 are no pair
    assert dcx.minimize(problem, np.zeros((3, 2)), rng=0).fun < 1e-12


def test_points_are_recovered_in_little_memory_with_any_threads():
    points = np.random.default_rng(0).random((5000, 2))
    table, model = neighbours(points), MDS(metric="precomputed", effort="fast", random_state=0, n_jobs=1)
    tracemalloc.start()
    model.fit(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert procrustes(points, model.embedding_)[2] < 1e-10 and peak < 300 * table.nnz
    assert_array_equal(model.embedding_.copy(), model.set_params(n_jobs=3).fit_transform(table))
    assert abs(pickle.loads(pickle.dumps(model)).dissimilarity_matrix_ - table.maximum(table.T)).max() == 0


def test_each_piece_is_recovered():
    rng = np.random.default_rng(0)
    pieces = [rng.random((size, 2)) + 9 * turn for turn, size in enumerate((40, 600, 200))]
    table = sparse.block_diag([*map(neighbours, pieces), [[0, 2.0], [2, 0]], sparse.csr_array((1, 1))])
    with pytest.warns(UserWarning, match="5 components"):
        x = MDS(metric="precomputed", random_state=0).fit_transform(table.tocsr() + 0 * table.T)
    for piece, found in zip(pieces, np.split(x, [40, 640, 840]), strict=False):
        assert procrustes(piece, found)[2] < 1e-8


def test_pinned_objects():
    points = np.random.default_rng(0).random((150, 2))
    low, high = np.full((150, 2), -np.inf), np.full((150, 2), np.inf)
    low[0] = high[0] = 5
    result = dcx.minimize(Scaling(neighbours(points)), bounds=Bounds(low.ravel(), high.ravel()), rng=0)
    assert result.stationarity == "d-stationary" and (result.x[0] == 5).all() and result.fun < 1e-12


def test_non_metric_stress_is_the_twins():
    targets, weights = sample()
    model = MDS(metric="precomputed", metric_mds=False, random_state=0)
    model.fit(stored(targets, weights > 0), weights=weights)
    expected = twin.ordinal_stress(model.embedding_, squareform(targets), squareform(weights * (targets > 0)))[1]
    assert model.stress_ == pytest.approx(expected, rel=1e-9)
    assert model.stress_ < 1.02 * model.fit(targets, weights=weights).stress_


def test_transform_takes_stored_entries():
    points = np.random.default_rng(0).random((340, 2))
    model = MDS(metric="precomputed", random_state=0).fit(neighbours(points[:300]))
    gaps = cdist(points[300:], points[:300])
    table = stored(gaps, gaps < 0.2)
    for weights in (None, table, np.ones(gaps.shape)):
        assert_allclose(cdist(model.transform(table, weights), model.embedding_), gaps, atol=1e-6)
    with pytest.raises(ValueError, match="new object 0 has no"):
        model.transform(sparse.csr_array((2, 300)))


def test_nan_is_missing_and_no_pairs_are_no_stress():
    assert Scaling(sparse.csr_array([[0, 1, np.nan], [0, 0, 1], [0, 0, 0]]))(np.zeros((3, 2))) == 2
    with pytest.warns(UserWarning, match="disconnected"):
        assert MDS(metric="precomputed").fit(sparse.csr_array((20, 20))).stress_ == 0


@pytest.mark.parametrize(
    ("table", "weights", "message"),
    [
        ([[0, 1], [2, 0]], None, r"symmetric.*\[0, 1\] is 1.0 and .*\[1, 0\] is 2.0"),
        ([[0, -1], [0, 0]], None, r"negative.*\[0, 1\] is -1"),
        ([[0, np.inf], [0, 0]], None, r"finite.*\[0, 1\] is inf"),
        ([[0, np.nan], [1, 0]], None, r"\[0, 1\] is nan"),
        ([[0, 1e200], [0, 0]], None, "rescale"),
        ([[0, 1j], [0, 0]], None, "real numbers"),
        ([[0, 1, 1], [0, 0, 1]], None, r"square.*\(2, 3\)"),
        ([[0, 1], [0, 0]], [-1], r"weights\[0, 1\] is -1"),
        ([[0, 1], [0, 0]], np.ones(3), "weights is for 3 objects"),
    ],
)
def test_bad_input_is_named(table, weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Scaling(sparse.csr_array(np.array(table)), weights=weights)
