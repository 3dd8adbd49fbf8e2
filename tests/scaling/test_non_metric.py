"""Non-metric scaling, against a plain twin and scikit-learn."""

import pickle
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn import manifold

from dcx import MDS
from twins import scaling as twin

RNG = np.random.default_rng(0)
X = RNG.normal(size=(70, 5))
TABLE = pdist(X)
WEIGHTS = RNG.random(TABLE.size) ** 3 * (RNG.random(TABLE.size) > 0.3)
PLANE = RNG.random((120, 2))


def ordinal(**settings):
    return MDS(**{"metric_mds": False, "metric": "precomputed", "random_state": 0, **settings})


@pytest.mark.parametrize("level", ["baseline", "avx2", "avx512"])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("table", [TABLE, np.ceil(TABLE)])
@pytest.mark.parametrize(
    "settings", [{}, {"n_components": 1}, {"max_time": 0}, {"init": "random", "max_iter": 1, "n_components": 5}]
)
def test_the_stress_is_that_of_the_embedding(monkeypatch, level, weights, table, settings):
    monkeypatch.setenv("DCX_VECTOR_LEVEL", level)
    for normalized in (False, "auto"):
        model = ordinal(normalized_stress=normalized, effort="fast", **settings).fit(table, weights=weights)
        assert model.stress_ == pytest.approx(twin.ordinal_stress(model.embedding_, table, weights)[bool(normalized)])
        assert 1 <= model.n_iter_ <= model.max_iter


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_no_direction_descends_from_the_end(weights):
    x = ordinal(eps=0, max_iter=5000).fit_transform(TABLE, weights=weights)
    least = twin.ordinal_stress(x, TABLE, weights)[0]
    for step in 1e-5 * np.random.default_rng(1).normal(size=(30, *x.shape)):
        assert twin.ordinal_stress(x + step, TABLE, weights)[0] > least


@pytest.mark.parametrize("table", [TABLE, np.ceil(TABLE), np.exp(TABLE)])
def test_lower_than_scikit_learn_and_on_its_scale(table):
    pytest.importorskip("sklearn", minversion="1.8")  # that of 1.6 reports another stress
    square = squareform(table)
    start = twin.classical(square, 2)
    x, stress = manifold.smacof(square, metric=False, init=start, n_init=1, normalized_stress=True)
    assert stress == pytest.approx(twin.ordinal_stress(x, table)[1], rel=1e-2)
    assert ordinal().fit(table).stress_ < twin.ordinal_stress(x, table)[1]


@pytest.mark.parametrize("init", ["auto", "random"])
@pytest.mark.parametrize("missing", [0, 0.5])
def test_the_order_alone_recovers_a_map(init, missing):
    table = np.exp(5 * pdist(PLANE))
    table[np.random.default_rng(0).random(table.size) < missing] = np.nan
    assert procrustes(PLANE, ordinal(init=init, n_init=2).fit_transform(table))[2] < 1e-5


def test_only_the_order_counts():
    model = ordinal(init="random")
    assert_array_equal(model.fit_transform(TABLE), model.fit_transform(1e-20 * TABLE**3))


def test_a_precomputed_zero_is_missing():
    gone = WEIGHTS == 0
    zeros = ordinal().fit(np.where(gone, 0, TABLE))
    assert_array_equal(zeros.dissimilarity_matrix_, squareform(np.where(gone, 0, TABLE)))
    assert_array_equal(ordinal().fit_transform(np.where(gone, np.nan, TABLE)), zeros.embedding_)
    assert_array_equal(ordinal().fit_transform(TABLE, weights=~gone), zeros.embedding_)
    assert ordinal(init="classical_mds").fit(np.where(gone, 0, TABLE)).stress_ < 1.1 * zeros.stress_


def test_equal_samples_stay_together():
    x = ordinal(metric="euclidean").fit_transform(np.tile(X[:20], (2, 1)))
    assert_allclose(x[:20], x[20:], atol=1e-3)


def test_the_old_name_of_the_setting():
    expected = ordinal().fit_transform(TABLE)
    assert_array_equal(MDS(metric=False, dissimilarity="precomputed", random_state=0).fit_transform(TABLE), expected)


@pytest.mark.parametrize("start", [np.ones((70, 2)), 1e-200 * X[:, :2], 1e200 * X[:, :2]])
def test_any_start_serves(start):
    assert ordinal().fit(TABLE, init=start).stress_ < 1.15 * ordinal().fit(TABLE).stress_


@pytest.mark.parametrize("table", [[], [2.0], [1.0, 1, 1], [3.0, 4, 50]])
def test_tiny_tables_fit_exactly(table):
    assert ordinal().fit(np.array(table)).stress_ < 1e-4


def test_a_table_of_zeros_says_nothing():
    with pytest.warns(UserWarning, match="disconnected"):
        assert ordinal().fit(np.zeros((4, 4))).stress_ == 0


def test_new_objects_go_through_the_fitted_curve():
    model = pickle.loads(pickle.dumps(ordinal().fit(pdist(PLANE[:100]) ** 3)))
    places = model.transform(cdist(PLANE[100:], PLANE[:100]) ** 3)
    assert procrustes(PLANE, np.vstack([model.embedding_, places]))[2] < 1e-4
    assert_allclose(model.transform(model.dissimilarity_matrix_), model.embedding_, atol=1e-3)


def test_threads_change_nothing():
    table = pdist(np.random.default_rng(0).normal(size=(420, 4)))
    one, three = (ordinal(effort="fast", n_jobs=n_jobs).fit_transform(table) for n_jobs in (1, 3))
    assert_array_equal(one, three)


def test_ctrl_c_ends_a_fit():
    table = np.random.default_rng(0).random(800 * 799 // 2)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.3)
            ordinal(effort="thorough", eps=0, n_init=1000).fit(table)
    finally:
        signal.signal(signal.SIGALRM, previous)
