"""Source localisation against NumPy and SciPy's least squares."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import dcx
from dcx.problems import SourceLocalization
from twins.blocks import Pair, inspect, zero


def scene(seed, m=6, d=2, noise=0.1, spread=1.0):
    rng = np.random.default_rng(seed)
    sensors, source = rng.normal(size=(m, d)), spread * rng.normal(size=d)
    ranges = abs(np.linalg.norm(sensors - source, axis=1) + noise * rng.normal(size=m))
    return sensors, ranges, rng.uniform(0.5, 2, m), source


def errors(x, sensors, ranges, weights):
    return np.sqrt(weights) * (np.sqrt(((x - sensors) ** 2).sum(axis=1)) - ranges)


@pytest.mark.parametrize("d", [1, 2, 3, 20])
@pytest.mark.parametrize("at_sensor", [False, True])
def test_routines(d, at_sensor):
    *data, source = scene(d, d=d)
    pair = Pair(SourceLocalization(*data), lambda x: (errors(x, *data) ** 2).sum(), zero)
    x, v = data[0][0] if at_sensor else source + 1, np.random.default_rng(0).normal(size=d)
    inspector = inspect(pair.expression, x)
    inspector.aim(v)
    assert_allclose([inspector.f, pair.expression(x)], pair.value(x))
    assert_allclose(inspector.slope(0), pair.slope(x, v), rtol=1e-6)
    assert_allclose(inspector.change(0.7), pair.value(x + 0.7 * v) - pair.value(x))
    assert pair.value(inspector.dc_step()) < pair.value(x)
    h_at_x, h_beyond = (inspector.smooth(z)[0] - pair.value(z) for z in (x, x + v))
    assert h_beyond >= h_at_x + inspector.subgradient() @ v - 1e-12
    assert_allclose(inspector.advance(0.7), pair.value(x + 0.7 * v))


@pytest.mark.parametrize(("m", "d"), [(1, 1), (1, 3), (2, 3), (3, 3), (4, 3), (9, 2), (30, 20)])
def test_the_start_fits_exact_ranges(m, d):
    for seed in range(10):
        *data, _ = scene(seed, m, d, noise=0, spread=3)
        problem = SourceLocalization(*data)
        assert problem(inspect(problem, np.zeros(d)).start()) < 1e-12


@pytest.mark.parametrize("spread", [1, 30])
def test_the_default_solve_matches_the_best_of_many_local_ones(spread):
    for seed in range(8):
        *data, _ = scene(seed, m=5, spread=spread)
        problem, starts = SourceLocalization(*data), spread * np.array([[2, 2], [2, -2], [-2, 2], [-2, -2]])
        best = min(2 * optimize.least_squares(errors, start, args=data, method="lm").cost for start in starts)
        result = dcx.minimize(problem)
        assert result.stationarity == "d-stationary"
        assert result.fun <= best * (1 + 1e-9)


def test_a_sensor_is_left_unless_its_range_is_zero():
    square = [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]
    problem = SourceLocalization(square, [0.5, 1, 1, 1, 1])
    assert not dcx.certify(problem, [0, 0]).stationary
    assert not dcx.certify(problem, [1e-12, 0]).stationary
    assert dcx.minimize(problem, [0, 0], method="dca").fun < problem([0, 0]) - 0.05
    result = dcx.minimize(SourceLocalization(square, [0, 1, 1, 1, 1]))
    assert result.stationarity == "d-stationary"
    assert_allclose(result.x, 0, atol=1e-9)


def test_a_mirror_image_is_escaped():
    sensors, source = np.array([[0, 0], [1, 0.2], [2, -0.1], [3, 0.1]]), np.array([1, 3])
    problem = SourceLocalization(sensors, np.linalg.norm(sensors - source, axis=1))
    assert dcx.minimize(problem, [1, -3], method="dca").x[1] < 0
    assert_allclose(dcx.minimize(problem, [1, -3]).x, source, atol=1e-7)


@pytest.mark.parametrize(("shift", "scale"), [(1e7, 1), (0, 1e-9), (0, 1e9)])
def test_shifting_and_scaling(shift, scale):
    sensors, ranges, weights, _ = scene(0)
    expected = dcx.minimize(SourceLocalization(sensors, ranges, weights)).x
    result = dcx.minimize(SourceLocalization(scale * sensors + shift, scale * ranges, weights))
    assert result.stationarity == "d-stationary"
    assert_allclose((result.x - shift) / scale, expected, atol=1e-6)


def test_bounds_multistart_and_pickling():
    *data, _ = scene(3)
    problem = pickle.loads(pickle.dumps(SourceLocalization(*data)))
    result = dcx.multistart(problem, 10, bounds=[(3, 4), (-5, 5)], rng=0)
    expected = min(optimize.least_squares(errors, [3.5, y], bounds=([3, -5], [4, 5]), args=data).cost for y in (-3, 3))
    assert result.stationarity == "d-stationary"
    assert_allclose(result.fun, 2 * expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1, 1]), "sensors must have 2 dimensions"),
        ((np.ones((0, 2)), []), "sensors is empty"),
        (([[0, np.nan]], [1]), r"sensors\[0, 1\] is nan"),
        (([[0, 0]], [1, 2]), "ranges has 2 entries"),
        (([[0, 0]], [-1]), r"ranges\[0\] is -1"),
        (([[0, 0]], [1], [0]), "weights must not all be zero"),
        (([[0, 0]], [1e200]), "overflows"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        SourceLocalization(*arguments)
