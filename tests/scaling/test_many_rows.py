"""Features with equal rows, sparse rows, and more rows than get a full table."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.metrics import pairwise_distances

from dcx import MDS
from dcx._estimators import _rows, _sampled
from dcx._estimators._strata import Strata
from dcx.problems import Scaling
from dcx.problems._scaling import PLANS
from twins import scaling as twin

X = np.random.default_rng(0).lognormal(size=(900, 5))


@pytest.fixture
def small_samples(monkeypatch):
    """Fast effort samples pairs from 500 rows on."""
    sampling = _sampled.SAMPLINGS["fast"]._replace(most_rows=500, landmarks=200, anchors=64, plan=PLANS["default"])
    monkeypatch.setitem(_sampled.SAMPLINGS, "fast", sampling)


def fit(rows, **settings):
    return MDS(**{"effort": "fast", "random_state": 0, "n_jobs": 1} | settings).fit(rows)


def test_a_million_rows_of_which_35_differ():
    numbers = np.random.default_rng(0).integers(35, size=1_000_000)
    model, counts = MDS(random_state=0).fit(X[:35, :3][numbers]), np.bincount(numbers)
    places = model.transform(X[:35, :3])
    assert_array_equal(model.embedding_, places[numbers])
    expected = twin.stress(places, squareform(pdist(X[:35, :3])), np.outer(counts, counts))
    assert model.stress_ == pytest.approx(expected, rel=1e-10)
    with pytest.raises(MemoryError, match="1,000,000 objects"):
        _ = model.dissimilarity_matrix_


@pytest.mark.parametrize("metric_mds", [True, False])
def test_merging_changes_no_stress(metric_mds):
    rows = X[np.random.default_rng(0).integers(60, size=300)]
    model = fit(rows, metric_mds=metric_mds, normalized_stress=False)
    x, table = model.embedding_, pdist(rows)
    expected = twin.stress(x, squareform(table)) if metric_mds else twin.ordinal_stress(x, table)[0]
    assert model.stress_ == pytest.approx(expected, rel=1e-8)
    assert_allclose(model.dissimilarity_matrix_, squareform(table))
    assert_allclose(model.transform(rows[:5] + 1e-9), x[:5], atol=0.05)


def test_equal_rows_that_the_metric_parts_are_not_merged():
    rows = np.vstack([X[:20].repeat(14, axis=0), np.zeros((20, 5))])
    model = fit(rows, metric="cosine")
    assert model.stress_ == pytest.approx(twin.stress(model.embedding_, pairwise_distances(rows, metric="cosine")))
    assert pdist(model.embedding_[-20:]).min() > 0


@pytest.mark.parametrize("form", [np.array, np.float32, sparse.csr_array])
def test_equal_rows_are_found(form):
    rows = np.random.default_rng(0).integers(-1, 2, (400, 4)) * np.where(np.arange(400) % 2, 1.0, -1.0)[:, None]
    hashes = _rows.hash_rows(form(rows))
    assert_array_equal(hashes, _rows.hash_rows(rows))
    assert_array_equal(_rows.find_equals(form(rows), hashes), (rows[:, None] == rows).all(axis=2).argmax(axis=1))
    assert_array_equal(rows[_rows.find_equals(form(rows), 0 * hashes)], rows)  # all collide


@pytest.mark.parametrize("size", [1, 30, 500])
def test_samples_stand_for_every_row(size):
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 4, 200).astype(float)
    strata = Strata(rng.integers(5, size=(200, 2)).astype(float), counts, rng.pareto(0.3, 200), size)
    draws = [strata.draw(rng) for _ in range(2000)]
    assert len(draws[0].members) <= 2 * size and draws[0].weights.sum() == counts.sum()
    seen = sum(np.bincount(*draw, 200) for draw in draws) / len(draws)
    assert np.abs(seen - counts).max() < 5 * np.sqrt(3 * draws[0].weights.max() / len(draws))


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan"])
def test_sparse_rows_are_as_dense_ones(metric):
    rows = X[:80] * (X[:80] > 0.5)
    model, table = fit(sparse.coo_matrix(rows), metric=metric), pairwise_distances(rows, metric=metric)
    assert model.stress_ == pytest.approx(twin.stress(model.embedding_, table))
    assert_array_equal(model.transform(rows[:9]), model.embedding_[:9])
    assert_allclose(model.transform(sparse.csr_array(X[80:85])), model.transform(X[80:85]), atol=1e-5)


@pytest.mark.usefixtures("small_samples")
@pytest.mark.parametrize(("form", "metric"), [(np.array, "euclidean"), (sparse.csr_array, "manhattan")])
def test_sampled_pairs_come_close_to_the_full_fit(form, metric):
    rows = np.vstack([X, X[:1].repeat(100, axis=0)])
    model, problem = fit(form(rows), metric=metric), Scaling(pairwise_distances(rows, metric=metric))
    stress = problem(model.embedding_)
    # So few landmarks leave the arrangement of the remote rows to luck.
    assert model._dissimilarities is None and stress < 1.08 * fit(rows, metric=metric, effort="default").stress_
    assert model.stress_ == pytest.approx(stress, rel=0.1)
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(rows), model.embedding_)
    assert np.median(np.abs(model.transform(rows[:50] + 1e-9) - model.embedding_[:50])) < 0.05


@pytest.mark.usefixtures("small_samples")
def test_sampled_pairs_without_the_metric():
    rows = X[:600]
    model = fit(rows, metric_mds=False)
    stress = twin.ordinal_stress(model.embedding_, pdist(rows))[1]
    assert model.stress_ == pytest.approx(stress, rel=0.05)
    assert stress < 1.05 * fit(rows, metric_mds=False, effort="default").stress_


@pytest.mark.usefixtures("small_samples")
def test_threads_change_nothing_and_progress_names_the_estimate(capsys):
    assert_array_equal(fit(X, max_iter=9).embedding_, fit(X, max_iter=9, n_jobs=3, verbose=1).embedding_)
    assert "estimate" in capsys.readouterr().err


@pytest.mark.usefixtures("small_samples")
def test_a_flat_set_is_kept_and_a_given_start_is_followed():
    x = MDS(effort="fast").fit_transform(X[:, :2], init=X[:, :2] + 7)
    assert_allclose(x, X[:, :2] + 7, atol=1e-2)


def test_every_row_has_a_place_when_time_is_up_and_memory_is_linear():
    rows = np.random.default_rng(0).normal(size=(60_000, 3))
    tracemalloc.start()
    model = fit(rows, max_time=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(model.embedding_).all() and model.n_iter_ == 1 and peak < 1500 * len(rows)
    some, others = model.embedding_[:1000], model.embedding_[1000:2000]
    mean = ((cdist(some, others) - cdist(rows[:1000], rows[1000:2000])) ** 2).mean()
    assert model.stress_ == pytest.approx(mean * len(rows) ** 2 / 2, rel=0.2)
