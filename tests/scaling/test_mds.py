"""The estimator."""

import inspect
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn import manifold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from dcx import MDS
from twins import scaling as twin

X = np.random.default_rng(0).normal(size=(70, 5))
D = squareform(pdist(X))


@parametrize_with_checks([MDS(), MDS(metric_mds=False)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_takes_every_argument_of_its_namesake():
    for ours, theirs in ((MDS, manifold.MDS), (MDS.fit, manifold.MDS.fit)):
        assert set(inspect.signature(theirs).parameters) <= set(inspect.signature(ours).parameters)


@pytest.mark.parametrize(
    "settings",
    [
        {"max_iter": 1, "init": "random"},
        {"max_iter": 1},
        {"max_time": 0},
        {"max_time": 0, "init": "classical_mds"},
        {"init": "classical_mds", "n_components": 3},
        {"init": "random", "n_init": 3, "n_jobs": -1},
        {"effort": "fast"},
        {"effort": "thorough", "eps": 0},
    ],
)
def test_the_stress_is_that_of_the_embedding(settings):
    model = MDS(random_state=0, **settings).fit(X)
    assert model.stress_ == pytest.approx(twin.stress(model.embedding_, D), rel=1e-12)
    assert 1 <= model.n_iter_ <= model.max_iter
    assert_allclose(model.dissimilarity_matrix_, D)


def test_lower_than_scikit_learn():
    _, stress = manifold.smacof(D, init=twin.classical(D, 2), n_init=1, normalized_stress=False)
    assert MDS(random_state=0).fit(X).stress_ < stress


@pytest.mark.parametrize("seed", range(4))
def test_lower_than_scikit_learn_on_pure_noise(seed):
    table = squareform(np.random.default_rng(seed).random(100 * 99 // 2))
    _, stress = manifold.smacof(table, init=twin.classical(table, 2), n_init=1, normalized_stress=False)
    assert MDS(metric="precomputed", random_state=0).fit(table).stress_ < stress


@pytest.mark.parametrize("metric_mds", [True, False])
def test_a_classical_start_needs_no_seed(metric_mds):
    model = MDS(init="classical_mds", metric_mds=metric_mds)
    first = model.fit_transform(X)
    for _ in range(3):
        assert_array_equal(model.fit_transform(X), first)
    start = twin.classical(D, 2)
    start *= np.sign(start[np.abs(start).argmax(axis=0), [0, 1]])  # scikit-learn's choice of signs
    assert_allclose(model.fit_transform(X, init=start), first, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_entries_below_zero_by_rounding_are_zero(dtype):
    units = np.repeat(X[:30] / np.linalg.norm(X[:30], axis=1, keepdims=True), 2, axis=0).astype(dtype)
    table = 1 - units @ units.T
    condensed = squareform(table, checks=False)
    assert condensed.min() < 0
    for given in (condensed, table):
        model = MDS(metric="precomputed", random_state=0).fit(given)
        assert model.dissimilarity_matrix_.min() == 0 > given.min()
    assert_allclose(model.transform(table), model.embedding_, atol=0.01)


def test_stress_one():
    weights = np.random.default_rng(0).random(70 * 69 // 2)
    model = MDS(normalized_stress=True, random_state=0).fit(X, weights=weights)
    gaps = pdist(model.embedding_)
    assert model.stress_ == pytest.approx(np.sqrt(weights @ (gaps - pdist(X)) ** 2 / (weights @ gaps**2)))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(factor):
    model = MDS(metric="precomputed", normalized_stress=True, random_state=0)
    assert model.fit(factor * D).stress_ == pytest.approx(model.fit(D).stress_, rel=1e-6)


def test_the_forms_of_precomputed_agree():
    expected = MDS(metric="precomputed", random_state=0).fit_transform(D)
    assert_array_equal(MDS(metric="precomputed", random_state=0).fit_transform(pdist(X)), expected)
    assert_array_equal(MDS(metric=True, dissimilarity="precomputed", random_state=0).fit_transform(D), expected)


@pytest.mark.parametrize("metric", ["cityblock", "cosine", "seuclidean", "mahalanobis", lambda a, b: abs(a - b).max()])
def test_other_metrics(metric):
    model = MDS(metric=metric, effort="fast", random_state=0).fit(X)
    assert_allclose(model.dissimilarity_matrix_, squareform(pdist(X, metric)), atol=1e-12)
    assert_allclose(model.transform(X[:3] + 1e-9), model.embedding_[:3], atol=0.02)


def test_missing_entries():
    flat = squareform(pdist(X[:, :2]))
    holes = np.where(squareform(np.random.default_rng(0).random(70 * 69 // 2) < 0.6), np.nan, flat)
    model = MDS(metric="precomputed", random_state=0).fit(holes)
    assert_allclose(squareform(pdist(model.embedding_)), flat, atol=1e-4)
    assert_array_equal(model.dissimilarity_matrix_, holes)
    assert_allclose(model.transform(holes), model.embedding_, atol=1e-4)
    with pytest.raises(ValueError, match="needs every dissimilarity"):
        model.set_params(init="classical_mds").fit(holes)


def test_a_disconnected_graph_warns():
    with pytest.warns(UserWarning, match="disconnected"):
        MDS().fit(X[:4], weights=np.kron(np.eye(2), np.ones((2, 2))))


@pytest.mark.parametrize("effort", ["fast", "default"])
def test_equal_points_separate(effort):
    assert pdist(MDS(effort=effort, random_state=0).fit_transform(X, init=np.ones((70, 2)))).min() > 1e-3
    # Two objects that differ from each other a little, and from every other alike.
    twins = np.array([[0, 1e-3, 1], [1e-3, 0, 1], [1, 1, 0]])
    x = MDS(metric="precomputed", effort=effort).fit_transform(twins, init=[[0, 0], [0, 0], [1, 0]])
    assert pdist(x)[0] > 5e-4


@pytest.mark.parametrize("weighted", [False, True])
def test_transform_finds_the_best_place(weighted):
    model = MDS(random_state=0).fit(X[:55])
    targets = cdist(X[55:], X[:55])
    weights = np.random.default_rng(0).random(targets.shape) ** 3 if weighted else np.ones_like(targets)
    places = model.transform(X[55:], weights=weights if weighted else None)
    stresses = (weights * (cdist(places, model.embedding_) - targets) ** 2).sum(axis=1)
    for stress, row, counted in zip(stresses, targets, weights, strict=True):
        assert stress <= twin.least_on_a_grid(model.embedding_, row, counted, 81) * (1 + 1e-3)


@pytest.mark.parametrize(
    ("row", "message"), [([1, -1, 1], "new object 1 and fitted object 1 is -1"), ([np.nan] * 3, "new object 1 has no")]
)
def test_transform_names_bad_rows(row, message):
    with pytest.raises(ValueError, match=message):
        MDS(metric="precomputed").fit([3, 4, 5]).transform([[1, 1, 1], row])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"effort": "high"}, "effort"),
        ({"init": "pca"}, "init"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"eps": -1}, "eps"),
        ({"n_components": 0}, "n_components"),
        ({"random_state": "a"}, "random_state"),
        ({"metric": "cosine", "dissimilarity": "precomputed"}, "disagree"),
        ({"metric": "precomputed"}, "square"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        MDS(**settings).fit(X)


def test_pipeline_with_data_frames():
    frame = pd.DataFrame(X, columns=list("abcde"), index=range(100, 170))
    pipeline = make_pipeline(StandardScaler(), MDS(random_state=0)).set_output(transform="pandas")
    mapped = pipeline.fit_transform(frame)
    assert list(mapped.columns) == ["mds0", "mds1"] and mapped.index[0] == 100
    assert_array_equal(pickle.loads(pickle.dumps(pipeline)).transform(frame), mapped)


def test_pickles_name_only_public_things():
    stored = pickle.dumps(MDS(random_state=0).fit(X))
    assert b"dcx:MDS" in stored and b"_estimators" not in stored and b"sklearn" not in stored


def test_memory_is_the_condensed_table_and_little_more():
    n = 2500
    points = np.random.default_rng(0).normal(size=(n, 3))
    MDS(effort="fast").fit(points[:9])  # the first fit imports modules
    tracemalloc.start()
    MDS(effort="fast", max_iter=2, n_jobs=1).fit(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < peak - 4 * n * (n - 1) < 2000 * n


def test_without_scikit_learn_the_error_says_what_to_install():
    code = "import sys; sys.modules['sklearn'] = None; import dcx; dcx.problems.Scaling([1]); print('ok'); dcx.MDS"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "ok\n" and "pip install scikit-learn" in run.stderr
