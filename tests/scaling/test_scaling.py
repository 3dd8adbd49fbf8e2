"""Solves of `Scaling`, and its hard inputs."""

import pickle
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.spatial.distance import pdist, squareform

import dcx
from dcx.problems import Scaling
from dcx.problems._pair_table import Table, _entry, allocate_pairs
from dcx.problems._scaling import PLANS
from twins import scaling as twin


def sample(n=20, weighted=False, seed=0):
    return twin.random_problem(np.random.default_rng(seed), n, weighted)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 4])
@pytest.mark.parametrize("boxed", [False, True])
def test_the_end_is_d_stationary(weighted, dim, boxed):
    targets, weights = sample(25, weighted, dim)
    counted = 1.0 if weights is None else weights
    problem, bounds = Scaling(targets, dim, weights), Bounds(1, 3) if boxed else None
    result = dcx.minimize(problem, bounds=bounds, rng=0, history=True)
    assert result.stationarity == "d-stationary"
    assert result.fun == pytest.approx(twin.stress(result.x, targets, counted), rel=1e-13)
    assert np.all(np.diff(result.history.fun) <= 0)
    assert not boxed or (result.history.x.min() >= 1 and result.history.x.max() <= 3)
    for v in np.concatenate([np.eye(25 * dim), -np.eye(25 * dim)]).reshape(-1, 25, dim):
        if not boxed or np.abs(result.x + 1e-9 * v - 2).max() <= 1:
            assert twin.slope(result.x, v, targets, counted) > -1e-4
    assert dcx.certify(problem, result.x, bounds=bounds).stationary


@pytest.mark.parametrize("method", ["bdca+", "gfd", "rfd", dcx.methods.BDCAPlus.published()])
@pytest.mark.parametrize("bounds", [None, Bounds(-10, 10)])
def test_points_that_start_together_separate(method, bounds):
    targets, _ = sample(8)
    problem = Scaling(targets)
    assert not dcx.certify(problem, np.zeros((8, 2))).stationary
    result = dcx.minimize(problem, np.zeros((8, 2)), method=method, bounds=bounds, rng=0)
    assert result.success
    assert pdist(result.x).min() > 0.1
    assert result.fun < 0.15 * problem(np.zeros((8, 2)))
    assert result.fun == pytest.approx(twin.stress(result.x, targets), rel=1e-12)


def test_linear_constraints():
    targets, _ = sample(6)
    rows = np.zeros((2, 12))
    rows[0, [0, 2]], rows[1, [1, 5]] = (1, 1), (1, -1)
    constraint = LinearConstraint(rows, [4, 5], [4, np.inf])
    result = dcx.minimize(Scaling(targets), constraints=constraint, rng=0)
    assert result.stationarity == "d-stationary"
    assert rows[0] @ result.x.ravel() == pytest.approx(4)
    assert rows[1] @ result.x.ravel() >= 5 - 1e-9
    assert dcx.certify(Scaling(targets), result.x, constraints=constraint).stationary


@pytest.mark.parametrize("seed", range(4))
def test_a_line_of_seven_reaches_the_best_order(seed):
    # For a given order, the best places on a line have a closed form.
    targets, _ = sample(7, seed=seed)
    orders = np.array(list(permutations(range(7))))
    places = (targets * np.sign(orders[:, :, None] - orders[:, None])).mean(axis=2)
    least = (targets**2).sum() / 2 - 7 * (places**2).sum(axis=1).max()
    assert dcx.minimize(Scaling(targets, 1), rng=0).fun == pytest.approx(least, rel=1e-9)


def test_no_worse_than_smacof_from_the_classical_start():
    for seed in range(3):
        targets, _ = sample(70, seed=seed)
        x = twin.classical(targets, 2)
        for _ in range(150):
            x = twin.smacof_step(x, targets)
        assert dcx.minimize(Scaling(targets), rng=seed).fun <= twin.stress(x, targets)


def test_a_network_is_recovered_from_short_distances():
    points = np.random.default_rng(0).random((300, 2))
    targets = pdist(points)
    result = dcx.minimize(Scaling(np.where(targets < 0.17, targets, np.nan)), rng=0)
    assert_allclose(pdist(result.x), targets, atol=1e-5)


@pytest.mark.parametrize("n", [210, 820])
def test_threads_do_not_change_the_result(n):
    problem = Scaling(pdist(np.random.default_rng(0).normal(size=(n, 3))))
    one, three = (dcx.minimize(problem, rng=1, n_threads=count, maxiter=20) for count in (1, 3))
    assert_array_equal(one.x, three.x)


def test_multistart_does_not_depend_on_earlier_starts():
    problem = Scaling(sample()[0])
    one, two = (dcx.multistart(problem, 6, rng=0, n_threads=count) for count in (1, 2))
    assert_array_equal(one.all_x, two.all_x)


@pytest.mark.parametrize("limit", [{"maxiter": 0}, {"maxiter": 1}, {"max_time": 0}, {"max_time": 0.002}])
def test_limits_report_the_value_of_the_point(limit):
    targets, _ = sample(300)
    result = dcx.minimize(Scaling(targets), rng=0, **limit)
    assert not result.success
    assert result.fun == pytest.approx(twin.stress(result.x, targets), rel=1e-13)


@pytest.mark.parametrize("factor", [1e-30, 1e-6, 1e6, 1e30])
def test_units_do_not_matter(factor):
    # Now and then a descent amplifies the rounding of the new units, and ends in a neighbouring minimum.
    ratios = []
    for seed in range(5):
        targets, weights = sample(60, True, seed)
        plain = dcx.minimize(Scaling(targets, 2, weights), rng=0)
        scaled = dcx.minimize(Scaling(factor * targets, 2, weights / factor), rng=0)
        assert scaled.stationarity == "d-stationary"
        ratios.append(scaled.fun / factor / plain.fun)
    assert np.median(ratios) == pytest.approx(1, rel=1e-12)
    assert_allclose(ratios, 1, rtol=5e-3)


def test_entries_of_weight_zero_are_ignored():
    targets, weights = sample(weighted=True)
    expected = dcx.minimize(Scaling(targets, 2, weights), rng=0).x
    for junk in (np.nan, np.inf, -1.0, 1e300):
        spoilt = np.where(weights == 0, junk, targets)
        condensed = squareform(spoilt, checks=False)
        for form in (spoilt, condensed):
            assert_array_equal(dcx.minimize(Scaling(form, 2, weights), rng=0).x, expected)
        assert_array_equal(condensed, squareform(spoilt, checks=False))


def test_nan_and_masks_mark_missing_pairs():
    targets, weights = sample(weighted=True)
    x = np.random.default_rng(0).normal(size=(20, 2))
    for form in (np.where(weights > 0, targets, np.nan), np.ma.array(targets, mask=weights == 0)):
        assert Scaling(form)(x) == pytest.approx(twin.stress(x, targets, weights > 0))


def test_a_disconnected_graph_warns_and_is_solved():
    targets = squareform(pdist(np.random.default_rng(0).random((11, 2))))
    groups = np.array([0] * 5 + [1] * 5 + [2])
    with pytest.warns(UserWarning, match="disconnected.* 3 components.* objects 0 and 5"):
        problem = Scaling(targets, weights=groups[:, None] == groups)
    result = dcx.minimize(problem, rng=0)
    assert result.success and result.fun < 1e-15


def test_zero_is_data():
    points = np.random.default_rng(0).normal(size=(10, 5))
    targets = squareform(pdist(np.concatenate([points, points])))
    result = dcx.minimize(Scaling(targets), rng=0)
    assert result.stationarity == "d-stationary"
    assert_allclose(result.x[:10], result.x[10:], atol=1e-5)
    assert Scaling([0.0])([[0, 0], [3, 4]]) == pytest.approx(25)


@pytest.mark.parametrize("targets", [[[0.0]], [2.0], np.zeros((5, 5))])
def test_trivial_problems(targets):
    result = dcx.minimize(Scaling(targets, 3), rng=0)
    assert result.stationarity == "d-stationary" and result.fun < 1e-20


def test_any_layout_gives_the_same_value():
    targets = np.round(8 * sample()[0])
    x = np.random.default_rng(0).normal(size=(20, 2))
    nudged = targets * (1 + 1e-15 * np.tri(20))
    wide = np.repeat(targets, 2, axis=1)[:, ::2]
    forms = (
        targets.astype(int),
        targets.astype("f4"),
        targets.astype(">f8"),
        targets.T,
        wide,
        targets.tolist(),
        nudged,
    )
    for form in (*forms, squareform(targets).astype("f4")):
        assert Scaling(form)(x) == pytest.approx(twin.stress(x, targets), rel=1e-13)


def altered(value, mirror=True):
    matrix = 1 - np.eye(5)
    matrix[1, 3] = value
    matrix[3, 1] = value if mirror else 1
    return matrix


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((altered(1.01, False),), r"symmetric.*\[1, 3\] is 1.01"),
        ((altered(np.nan, False),), r"symmetric.*\[1, 3\] is nan"),
        ((altered(-2),), r"negative.*\[1, 3\] is -2"),
        ((altered(np.inf),), r"finite.*\[1, 3\] is inf"),
        ((squareform(altered(-2)),), r"\[5\] \(objects 1 and 3\)"),
        ((altered(np.nan), 2, altered(1)), r"\[1, 3\] is NaN, but its weight"),
        ((altered(1), 2, altered(-1)), r"weights\[1, 3\] is -1"),
        ((altered(1), 2, altered(np.nan)), r"NaN.*weights\[1, 3\]"),
        ((altered(1), 2, np.ones(6)), "weights is for 4 objects"),
        ((altered(1e200),), "rescale"),
        ((np.ones((3, 4)),), r"square.*\(3, 4\)"),
        ((np.ones(4),), "condensed"),
        ((altered(1), 0), "dim must be at least 1"),
        ((altered(1), 10**6), "dim must be at most"),
        ((altered(1), 2, sparse.csr_array(altered(1))), "dense"),
        ((altered(1) * 1j,), "real numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Scaling(*arguments)


def test_similarities_get_a_warning():
    with pytest.warns(UserWarning, match=r"\[0, 0\] is 1.0.*similarities"):
        Scaling(np.ones((3, 3)))


def test_entries_beyond_32_bits_are_named():
    n = 100_000
    assert _entry("d", np.empty((0, 0)), n, n * (n - 1) // 2 - 2) == "d[99997, 99999]"


def test_more_than_46341_objects():
    # Untouched zeros take no memory. The last pair lies beyond where n^2 or a byte offset overflows 32 bits.
    n = 46_400
    try:
        targets = np.zeros(n * (n - 1) // 2)
    except MemoryError:
        pytest.skip("no room for 8 GiB of address space")
    targets[-1] = 3
    problem = Scaling._from_table(Table(targets, None, np.full(n, n - 1.0), 9.0, 1.0, False), 1, PLANS["fast"])
    x = np.zeros(n)
    x[-1] = 1
    assert problem(x) == pytest.approx((n - 2) + 4, rel=1e-13)


def test_too_many_objects_are_refused():
    with pytest.raises(MemoryError, match=r"50,000,000 objects need .* GiB"):
        allocate_pairs(50_000_000)
    with pytest.raises(MemoryError, match="5,000,000 objects"):
        Scaling(np.broadcast_to(0.0, (5_000_000, 5_000_000)))


def test_pickle():
    targets, weights = sample(weighted=True)
    problem = Scaling(targets, 3, weights)
    stored = pickle.dumps(problem)
    assert b"_scaling" not in stored
    assert_array_equal(dcx.minimize(pickle.loads(stored), rng=0).x, dcx.minimize(problem, rng=0).x)


def test_weights_changed_afterwards_change_nothing():
    rng = np.random.default_rng(0)
    weights = rng.random(45)
    problem = Scaling(rng.random(45), weights=weights)
    before = dcx.minimize(problem, rng=0)
    weights *= 100
    after = dcx.minimize(problem, rng=0)
    assert after.success and after.fun == before.fun
