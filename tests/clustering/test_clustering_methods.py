"""The methods on the clustering problem: as published, by default, and under constraints."""

import pickle
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint

import dcx
from dcx.methods import BDCA, DCA, BDCAPlus
from dcx.problems import Clustering
from twins import kmeans as twin
from twins import paper_one

TOWNS = dcx.datasets.spanish_towns()
PUBLISHED = {"dca": DCA.published(), "bdca": BDCA.published(), "bdca+": BDCAPlus.published()}


def uniform_start(points, k, seed):
    return np.random.default_rng(seed).uniform(points.min(axis=0), points.max(axis=0), (k, points.shape[1]))


def iterates(problem, x0, method):
    path = []
    dcx.minimize(problem, x0, method=method, callback=lambda state: path.append(np.array(state.x)))
    return path


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_methods_follow_the_transcription(name, seed):
    points, k = TOWNS[seed::40], 6
    x0 = uniform_start(points, k, seed)
    expected = list(paper_one.iterates(*paper_one.clustering(points, k), x0, name))
    path = [x0, *iterates(Clustering(points, k), x0, PUBLISHED[name])]
    first_creep = next(i for i in range(1, len(expected)) if np.abs(expected[i] - expected[i - 1]).max() < 1e-5)
    assert first_creep > 5
    assert_allclose(path[:first_creep], expected[:first_creep], atol=1e-8)
    assert_allclose(path[-1], expected[-1], atol=1e-5)


def test_the_published_poll_revives_empty_clusters_as_the_transcription_does():
    points = TOWNS[::40]
    x0 = np.vstack([points[:3], [[12.0, 40], [-3, 52]]])
    phi, step = paper_one.clustering(points, 5)
    result = dcx.minimize(Clustering(points, 5), x0, method=PUBLISHED["bdca+"])
    assert_allclose(result.x, paper_one.solve(phi, step, x0, "bdca+"), atol=1e-5)
    assert result.fun < 0.9 * phi(paper_one.solve(phi, step, x0, "bdca"))


@pytest.mark.parametrize("n, d, k", [(900, 2, 30), (12000, 2, 9), (6000, 20, 5)])
def test_dca_is_lloyds_algorithm(n, d, k):
    points = twin.blobs(n, d, k, spread=1.0)
    x = points[:k]
    for found in islice(iterates(Clustering(points, k), x, "dca"), 15):
        x = twin.lloyd_step(points, x)
        assert_allclose(found, x, atol=1e-11)


def test_bdca_boosts():
    problem = Clustering(TOWNS, 30)
    starts = [uniform_start(TOWNS, 30, seed) for seed in range(4)]
    plain, boosted = ([dcx.minimize(problem, x0, method=method) for x0 in starts] for method in ("dca", "bdca"))
    assert sum(result.nit for result in boosted) < 0.8 * sum(result.nit for result in plain)
    for result in boosted:
        assert_allclose(result.x, twin.lloyd_step(TOWNS, result.x), atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_default_finds_the_optimum_on_a_line(seed):
    values = np.random.default_rng(seed).lognormal(size=70)
    result = dcx.minimize(Clustering(values[:, None], 6), rng=seed)
    assert result.fun == pytest.approx(twin.optimum_on_a_line(values, 6))


@pytest.mark.parametrize("copies", [20, 600])  # the larger is searched on a summary
@pytest.mark.parametrize("given", [False, True])
def test_every_planted_cluster_is_found(copies, given):
    sites = 12.0 * np.stack(np.meshgrid(range(6), range(6)), axis=-1).reshape(36, 2)
    points = np.repeat(sites, copies, axis=0) + np.random.default_rng(0).normal(size=(36 * copies, 2))
    result = dcx.minimize(Clustering(points, 36), points[:36] if given else None, rng=0)
    assert result.stationarity == "d-stationary"
    assert result.fun == pytest.approx(points.reshape(36, copies, 2).var(axis=1).sum(axis=1).mean())


def test_a_summary_keeps_a_few_remote_points_apart():
    points = np.vstack([twin.blobs(60000, 6, 3, spread=10), np.full((2, 6), 1e4)])
    result = dcx.minimize(Clustering(points, 4), rng=0)
    assert result.fun < 6.1


def test_uniform_starts_end_as_well_as_seeded_ones_and_below_the_published_method():
    problem = Clustering(TOWNS, 40)
    starts = [uniform_start(TOWNS, 40, seed) for seed in range(3)]
    values = [dcx.minimize(problem, x0).fun for x0 in starts]
    assert max(values) < 1.01 * dcx.minimize(problem, rng=0).fun
    assert np.mean(values) < np.mean([dcx.minimize(problem, x0, method=PUBLISHED["bdca+"]).fun for x0 in starts])


def test_a_critical_point_with_a_tie_is_not_certified_and_is_left():
    problem, x = Clustering([[0.0], [2.0], [3.0]], 2), [[1.0], [3.0]]
    assert_array_equal(dcx.minimize(problem, x, method="dca").x, x)
    assert not dcx.certify(problem, x).stationary
    result = dcx.minimize(problem, x)
    assert result.fun == pytest.approx(0.5 / 3)
    assert dcx.certify(problem, result.x).stationary


@pytest.mark.parametrize("seed", range(10))
def test_results_on_a_lattice_are_certified(seed):
    points = np.random.default_rng(seed).integers(6, size=(60, 2))
    problem = Clustering(points, 7)
    result = dcx.minimize(problem, points[:7])
    assert result.stationarity == "d-stationary"
    assert dcx.certify(problem, result.x).stationary


@pytest.mark.parametrize("method", ["auto", "dca", "gfd"])
def test_bounds_are_kept(method):
    points, low, high = TOWNS[::10], np.tile([-5.0, 39], 6), np.tile([-1.0, 42], 6)
    problem, bounds = Clustering(points, 6), Bounds(low, high)
    result = dcx.minimize(problem, method=method, bounds=bounds, rng=0)
    assert result.success
    assert result.fun == pytest.approx(twin.value(points, result.x))
    assert_allclose(result.x.ravel(), twin.lloyd_step(points, result.x).ravel().clip(low, high), atol=1e-4)
    assert np.all((low <= result.x.ravel()) & (result.x.ravel() <= high))


def test_centres_held_to_a_line_solve_the_projected_problem():
    points = twin.blobs(60, 2, 3, spread=8)
    on_the_diagonal = LinearConstraint(np.kron(np.eye(3), [1, -1]), 0, 0)
    result = dcx.minimize(Clustering(points, 3), constraints=on_the_diagonal, rng=0)
    assert result.stationarity == "d-stationary"
    assert_allclose(result.x[:, 0], result.x[:, 1], atol=1e-9)
    assert_allclose(result.x[:, 0], twin.lloyd_step(points, result.x).mean(axis=1), atol=1e-5)


def test_a_restart_is_no_higher():
    problem = Clustering(TOWNS, 20)
    first = dcx.minimize(problem, rng=0)
    assert dcx.minimize(problem, first.x).fun <= first.fun * (1 + 1e-14)


def test_multistart_does_not_depend_on_the_threads():
    problem = Clustering(twin.blobs(13000, 2, 9), 8)
    one, two = (dcx.multistart(problem, 4, rng=0, n_threads=threads) for threads in (1, 2))
    assert_array_equal(one.all_x, two.all_x)


def test_a_problem_pickles():
    problem = Clustering(TOWNS[:50], 3, np.arange(50))
    assert pickle.loads(pickle.dumps(problem))(TOWNS[:3]) == problem(TOWNS[:3])
