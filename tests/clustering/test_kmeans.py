"""dcx.KMeans beside scikit-learn's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn import cluster
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import dcx
from dcx import KMeans
from dcx._estimators._centres import match
from twins import kmeans as twin

POINTS = twin.blobs(400, 3, 5)


def exemptions(estimator):
    """scikit-learn's own: these checks shuffle the rows, which changes the seeds and the clusters' numbers."""
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": "the rows' order matters" for kind in ("dense", "sparse")
    }


@parametrize_with_checks([KMeans(), KMeans(3, algorithm="lloyd", n_init=2)], expected_failed_checks=exemptions)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_every_argument_and_attribute_of_the_namesake_is_there():
    theirs, ours = cluster.KMeans().fit(POINTS), KMeans().fit(POINTS)
    assert {name for name in dir(theirs) if not name.startswith("_")} <= set(dir(ours))
    assert {name for name, value in theirs.get_params().items() if ours.get_params()[name] != value} == {"algorithm"}


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
@pytest.mark.parametrize("settings", [{}, {"tol": 0}, {"tol": 0.05}, {"max_iter": 3}, {"algorithm": "elkan"}])
@pytest.mark.parametrize("d", [2, 16])
def test_plain_lloyd_is_scikit_learns(d, settings, layout):
    points, weights = layout(twin.blobs(1500, d, 8, spread=1)), np.random.default_rng(0).uniform(0.5, 2, 1500)
    settings = {"algorithm": "lloyd", "init": np.random.default_rng(1).normal(size=(10, d))} | settings
    ours, theirs = (kind(10, **settings).fit(points, sample_weight=weights) for kind in (KMeans, cluster.KMeans))
    assert_array_equal(ours.labels_, theirs.labels_)
    assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-10)
    assert ours.n_iter_ == theirs.n_iter_
    assert ours.inertia_ == pytest.approx(theirs.inertia_)
    assert ours.score(points, sample_weight=weights) == pytest.approx(-theirs.inertia_)
    assert_allclose(ours.transform(points), theirs.transform(points), atol=1e-7)


def test_plain_lloyd_fills_an_empty_cluster_as_scikit_learn_does():
    init = np.vstack([POINTS[:3], [[99, 99, 99]]])
    ours, theirs = (kind(4, init=init, algorithm="lloyd").fit(POINTS) for kind in (KMeans, cluster.KMeans))
    assert_array_equal(ours.labels_, theirs.labels_)


def test_more_effort_gives_less_inertia():
    towns = dcx.datasets.spanish_towns()[::8]
    settings = [{"algorithm": "lloyd"}, {"effort": "fast"}, {}, {"effort": "thorough"}]
    inertias = [KMeans(90, random_state=0, **each).fit(towns).inertia_ for each in settings]
    assert np.all(np.diff(inertias) < 0)


@pytest.mark.parametrize("k, optimum", [(4, 57.2284732), (7, 34.2982297), (10, 25.8340548)])
def test_thorough_effort_reaches_the_proven_optima_of_iris(k, optimum):
    assert KMeans(k, effort="thorough", random_state=0).fit(load_iris().data).inertia_ == pytest.approx(optimum)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"effort": "fast", "init": POINTS[:5]},
        {"effort": "thorough", "max_time": 0.01},
        {"max_time": 0, "n_init": 3},
        {"max_iter": 1, "init": "random", "algorithm": "lloyd"},
        {"init": lambda X, k, random_state: X[random_state.choice(len(X), k)]},
    ],
)
@pytest.mark.parametrize("dtype, shift", [(np.float64, 1e9), (np.float32, 1e4)])
def test_labels_centres_and_inertia_agree(settings, dtype, shift):
    points, weights = (POINTS + shift).astype(dtype), np.arange(400) % 3
    points.flags.writeable = False
    model = KMeans(5, random_state=0, **settings).fit(points, sample_weight=weights)
    table = twin.squares(points, model.cluster_centers_)
    assert model.cluster_centers_.dtype == dtype and model.labels_.dtype == np.int32
    assert_array_equal(model.labels_, table.argmin(axis=1))
    assert_array_equal(model.predict(points), model.labels_)
    assert model.inertia_ == pytest.approx(weights @ table.min(axis=1), rel=1e-10)
    assert_allclose(model.transform(points), np.sqrt(table), atol=1e-2)


def test_more_starts_are_no_worse():
    inertias = [KMeans(12, algorithm="lloyd", n_init=n, random_state=0).fit(POINTS).inertia_ for n in (1, 20)]
    assert inertias[1] < inertias[0]


def test_a_data_frame_keeps_its_names_through_a_pipeline_a_search_and_a_pickle():
    frame = pd.DataFrame(POINTS, columns=["a", "b", "c"])
    pipeline = make_pipeline(StandardScaler(), KMeans(random_state=0)).set_output(transform="pandas")
    best = GridSearchCV(pipeline, {"kmeans__n_clusters": [2, 4]}, cv=2).fit(frame).best_estimator_
    copy = pickle.loads(pickle.dumps(best))
    assert list(copy[-1].feature_names_in_) == ["a", "b", "c"]
    assert list(copy.transform(frame).columns) == ["kmeans0", "kmeans1", "kmeans2", "kmeans3"]
    assert_array_equal(copy.predict(frame), best[-1].labels_)


def test_warnings():
    with pytest.warns(ConvergenceWarning, match=r"distinct clusters \(2\)"):
        assert KMeans(3).fit(np.repeat(POINTS[:2], 5, axis=0)).inertia_ == 0
    with pytest.warns(RuntimeWarning, match="only one init"):
        KMeans(2, init=POINTS[:2], n_init=5).fit(POINTS)


@pytest.mark.parametrize("method", ["fit", "predict", "transform", "score"])
def test_nan_is_refused_with_its_row(method):
    points = POINTS.copy()
    points[7, 2] = np.nan
    with pytest.raises(ValueError, match="X must not hold NaN or infinity, but row 7"):
        getattr(KMeans(2).fit(POINTS), method)(points)


@pytest.mark.parametrize(
    "name, value",
    [
        ("n_clusters", 0),
        ("n_clusters", 401),
        ("init", "kmeans"),
        ("init", POINTS[:3]),
        ("n_init", "many"),
        ("max_iter", 0),
        ("tol", -1),
        ("algorithm", "full"),
        ("effort", "high"),
        ("max_time", -1),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        KMeans(**{name: value}).fit(POINTS)


@pytest.mark.parametrize("effort", ["fast", "default"])
@pytest.mark.parametrize("given", [np.array, lambda centres: lambda X, k, random_state: centres])
def test_one_iteration_is_one_step_from_the_given_centres(given, effort):
    poor = cluster.KMeans(12, init=POINTS[:12], tol=0).fit(POINTS)
    assert KMeans(12, init=poor.cluster_centers_).fit(POINTS).inertia_ < 0.99 * poor.inertia_
    again = KMeans(12, init=given(poor.cluster_centers_), max_iter=1, effort=effort).fit(POINTS)
    assert_array_equal(again.labels_, poor.labels_)
    step = KMeans(12, init=given(POINTS[:12]), max_iter=1, effort=effort).fit(POINTS)
    assert_allclose(step.cluster_centers_, twin.lloyd_step(POINTS, POINTS[:12]))


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, np.float32])
def test_centres_are_numbered_after_the_given_ones(layout):
    model = KMeans(12, init=POINTS[:12], random_state=0).fit(layout(POINTS))
    costs = twin.squares(POINTS[:12], model.cluster_centers_)
    assert np.trace(costs) == pytest.approx(costs[linear_sum_assignment(costs)].sum())
    assert_array_equal(model.labels_, model.predict(layout(POINTS)))


def test_very_many_centres_are_matched_too():
    rng = np.random.default_rng(0)
    centres, order = rng.normal(size=(2500, 6)), rng.permutation(2500)
    assert_array_equal(match(centres[order] + 1e-3 * rng.normal(size=(2500, 6)), centres), order)
    assert_array_equal(np.sort(match(np.zeros((1100, 6)), centres[:1100])), np.arange(1100))


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, sparse.csr_matrix, np.float32])
def test_transform_keeps_its_digits_near_a_centre(layout):
    points = layout(np.vstack([POINTS + 100, [[1e9, 0, 0]]]))
    model = KMeans(6, random_state=0).fit(points)
    centres = model.cluster_centers_
    assert not np.diag(model.transform(layout(centres))).any()
    near = np.asarray(centres + 1e-4, centres.dtype)
    assert_allclose(model.transform(layout(near)), np.sqrt(twin.squares(near, centres)), rtol=1e-6)


def test_repeated_sparse_entries_are_summed_and_centres_may_be_a_list():
    repeated = sparse.csr_array(([1.0, 2, 3, 4], [2, 0, 2, 1], [0, 3, 4]), (2, 3))
    model = KMeans(5, random_state=0).fit(POINTS)
    table = twin.squares([[2, 0, 4], [0, 4, 0]], model.cluster_centers_)
    model.cluster_centers_ = model.cluster_centers_.tolist()
    assert_allclose(model.transform(repeated), np.sqrt(table))
    assert_array_equal(model.predict(repeated), table.argmin(axis=1))
    assert model.score(repeated) == pytest.approx(-table.min(axis=1).sum())
    assert repeated.nnz == 4
    model.cluster_centers_ = [[1.0, 2.0]]
    with pytest.raises(ValueError, match="cluster_centers_ has shape"):
        model.transform(POINTS)
