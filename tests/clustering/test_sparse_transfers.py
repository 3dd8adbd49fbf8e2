"""Many centres among wide sparse rows, and clusters whose error lies in a few remote points."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_limits

import dcx

N, D, K = 8000, 2500, 400


def documents():
    """Unit rows, of which half the words come from the row's topic."""
    rng = np.random.default_rng(0)
    topics = rng.integers(K, size=N)
    columns = np.hstack([rng.integers(D, size=(K, 20))[topics], rng.integers(D, size=(N, 20))])
    table = sparse.csr_array((rng.random(40 * N), columns.ravel(), np.arange(0, 40 * N + 1, 40)), (N, D))
    table.sum_duplicates()
    return sparse.csr_array(table / np.sqrt((table * table).sum(axis=1))[:, None]), topics


def squares_to(table, centres):
    return (table * table).sum(axis=1)[:, None] - 2 * (table @ centres.T) + (centres**2).sum(axis=1)


@pytest.mark.parametrize(("effort", "weighted"), [("fast", False), ("default", True)])
def test_topics_are_found_and_labels_are_exact(effort, weighted):
    table, topics = documents()
    weights = 1.0 + weighted * (np.arange(N) % 3)
    model = dcx.KMeans(K, effort=effort, random_state=0).fit(table, sample_weight=weights)
    squares = squares_to(table, model.cluster_centers_)
    assert_array_equal(model.labels_, squares.argmin(axis=1))
    assert model.inertia_ == pytest.approx(weights @ squares.min(axis=1), rel=1e-10)
    members = sparse.csr_array((weights, (topics, np.arange(N))))
    planted = squares_to(table, (members @ table).toarray() / members.sum(axis=1)[:, None])[np.arange(N), topics]
    assert model.inertia_ < (1.12 if effort == "fast" else 1.02) * (weights @ planted)


def test_threads_and_a_time_limit():
    table, model = documents()[0], dcx.KMeans(K, effort="fast", random_state=0)
    with threadpool_limits(1):
        first = model.fit(table).cluster_centers_
    assert_array_equal(model.fit(table).cluster_centers_, first)
    assert np.isfinite(model.set_params(max_time=0).fit(table).inertia_)


def test_relocation_finds_a_remote_point_among_many():
    # Two remote points that lie close together should share a centre, which frees one for the third.
    points = np.random.default_rng(0).normal(size=(20_000, 24))
    points[:3, :2] = (1e5, 0), (1e5, 1e3), (0, -5e3)
    start = np.vstack([points[:2], np.zeros(24)])
    labels = dcx.KMeans(3, init=start, random_state=0).fit(points).labels_
    assert labels[0] == labels[1] and len({*labels[1:4]}) == 3
