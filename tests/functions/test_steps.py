"""The DC step against SciPy's solution of the same convex model, and whole solves against the twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import dcx
from dcx import functions as fn
from twins.blocks import draw, inspect

EXAMPLE = 1.5 * fn.SquaredNorm() + fn.Linear([1, 1]) - (fn.L1Norm() + 0.5 * fn.SquaredNorm())


def chain(n):
    difference = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    return fn.SquaredNorm() - fn.L1Norm().compose(difference)


def regression(seed, m=60, n=150, k=6):
    rng = np.random.default_rng(seed)
    A, truth = rng.normal(size=(m, n)) / np.sqrt(m), np.zeros(n)
    truth[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k) * rng.uniform(1, 2, k)
    return A, A @ truth + 0.01 * rng.normal(size=m), truth


def test_the_papers_example_takes_the_papers_step():
    for x in ([0, 1], [-0.3, 2], [0, 0]):
        subgradient = x + np.where(np.less(x, 0), -1, 1)
        assert_allclose(inspect(EXAMPLE, x).dc_step(), (subgradient - 1) / 3, atol=1e-16)


@pytest.mark.parametrize("x", [(0, 0), (-1, 0), (0, -1), (1e-9, -1)])
def test_critical_points_of_the_example_are_not_certified(x):
    certificate = dcx.certify(EXAMPLE, x)
    assert certificate.exact
    assert not certificate.stationary
    assert EXAMPLE(x + 1e-3 * certificate.direction) < EXAMPLE(x) - 1e-3
    assert dcx.certify(EXAMPLE, dcx.minimize(EXAMPLE, x).x).stationary


@pytest.mark.parametrize("bounds", [None, (-0.5, 1)])
@pytest.mark.parametrize(
    "added",
    [[], ["L1Norm"], ["LeastSquares"], ["ConvexQuadratic", "LeastSquares"], ["LeastSquares", "L1Norm"]],
    ids=str,
)
def test_the_published_step_minimises_the_model(added, bounds):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        pair, x = draw(rng, 6, ["Linear", *added], ["L2Norm", "Huber", "SquaredNorm"]), rng.uniform(-0.5, 1, 6)
        problem = pair.expression + fn.SquaredNorm()
        u = inspect(problem, x).subgradient()
        box = None if bounds is None else optimize.Bounds(*bounds)
        y = dcx.minimize(problem, x, method=dcx.methods.DCA.published(), maxiter=1, bounds=box).x

        def model(z, pair=pair, u=u):
            return pair.g(z) + z @ z - u @ z

        # A convex model with a separable kink is least where no coordinate lowers it.
        for step in 1e-5 * np.r_[np.eye(6), -np.eye(6)]:
            assert model(np.clip(y + step, *(bounds or (-np.inf, np.inf)))) >= model(y) - 1e-11


@pytest.mark.parametrize("bounds", [None, (-1, 2)])
@pytest.mark.parametrize(
    ("added", "subtracted"),
    [
        (["LeastSquares", "L1Norm"], ["Huber"]),
        (["LeastSquares", "L1Norm"], ["L2Norm"]),
        (["LeastSquares", "L1Norm"], ["LargestK"]),
        (["Logistic", "L1Norm"], ["Huber"]),
        (["Huber", "Logistic"], ["LinfNorm", "MaxAffine"]),
        (["ConvexQuadratic", "Linear"], ["L1Norm"]),
        (["Quadratic", "L1Norm"], ["Max"]),
        (["Quadratic", "Logistic"], ["ConvexQuadratic"]),
        (["Smooth", "L1Norm"], ["Convex", "CurvedMax"]),
    ],
    ids=str,
)
def test_solves_end_where_the_twin_cannot_descend(added, subtracted, bounds):
    low, high = bounds or (-np.inf, np.inf)
    may_fall = bounds is None and "Quadratic" in added
    for seed in range(8):
        rng = np.random.default_rng(seed)
        n = int(rng.choice([1, 3, 8]))
        pair, x0 = draw(rng, n, added, subtracted), rng.normal(size=n) * (seed % 2)
        problem = pair.expression + 0.25 * fn.SquaredNorm()
        result = dcx.minimize(problem, x0, bounds=bounds and optimize.Bounds(*bounds), history=True)
        if may_fall and result.status == dcx.Status.UNBOUNDED:
            continue
        assert result.stationarity == "d-stationary"
        assert_allclose(result.fun, pair.value(result.x) + 0.25 * result.x @ result.x, rtol=1e-10, atol=1e-10)
        for v in np.r_[np.eye(n), -np.eye(n), rng.normal(size=(20, n))]:
            z = np.clip(result.x + 1e-5 * v, low, high)
            assert pair.value(z) + 0.25 * z @ z >= result.fun - 1e-10 * max(1, abs(result.fun))


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "penalty",
    [
        0.1 * fn.L1Norm() - fn.Huber(0.3) / 3,
        0.1 * fn.L1Norm() - (fn.Huber(0.37) - fn.Huber(0.1)) / 2.7,
        0.1 * (fn.L1Norm() - fn.L2Norm()),
        0.1 * (fn.L1Norm() - fn.LargestK(6)),
    ],
    ids=["MCP", "SCAD", "l1-l2", "l1-largest"],
)
def test_sparse_regression_finds_the_support(penalty, store):
    A, b, truth = regression(0)
    problem = fn.LeastSquares(store(A), b) + penalty
    result = dcx.minimize(problem)
    assert result.stationarity == "d-stationary"
    assert dcx.certify(problem, result.x).stationary
    assert np.array_equal(result.x != 0, truth != 0)


def test_a_large_logistic_loss_ends_d_stationary():
    A, b, _ = regression(0, m=200, n=300)
    signs = np.sign(b)
    result = dcx.minimize(fn.Logistic(A, signs) + fn.L1Norm() - fn.Huber(200) / 200)
    x = result.x
    pull = A.T @ (signs / (1 + np.exp(signs * (A @ x)))) + x / 200
    assert result.stationarity == "d-stationary"
    assert 0 < abs(x).max() < 200
    assert_allclose(pull[x != 0], np.sign(x[x != 0]), atol=1e-5)
    assert abs(pull[x == 0]).max() <= 1


def test_an_unpenalised_intercept():
    A, b, truth = regression(1)
    n = len(truth)
    problem = fn.LeastSquares(np.c_[A, np.ones(len(b))], b + 50) + 0.1 * fn.L1Norm().compose(sparse.eye_array(n, n + 1))
    x = dcx.minimize(problem).x
    residual = b + 50 - A @ x[:n] - x[n]
    assert abs(residual.sum()) < 1e-7
    assert_allclose((A.T @ residual)[x[:n] != 0], 0.1 * np.sign(x[:n][x[:n] != 0]), atol=1e-7)
    assert abs(A.T @ residual).max() < 0.1 + 1e-7


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_rescaling_a_regression_rescales_the_answer(scale):
    A, b, _ = regression(2)
    plain, scaled = (
        dcx.minimize(fn.LeastSquares(A, s * b) + 0.1 * s * fn.L1Norm() - fn.Huber(0.3 * s) / 3) for s in (1, scale)
    )
    assert scaled.stationarity == "d-stationary"
    assert_allclose(scaled.x / scale, plain.x, atol=1e-7)


def test_least_squares_ill_conditioned_singular_or_bounded():
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.normal(size=(40, 20)), full_matrices=False)
    b = rng.normal(size=40)
    for spectrum in (np.logspace(0, -3, 20), np.logspace(0, -6, 20), np.r_[np.ones(10), np.zeros(10)]):
        A = left * spectrum @ right
        problem = fn.LeastSquares(A, b)
        assert_allclose(dcx.minimize(problem).fun, problem(np.linalg.lstsq(A, b, rcond=1e-12)[0]), rtol=1e-8)
        best = optimize.lsq_linear(A, b, (-5, 5), method="bvls", tol=1e-14).cost
        assert_allclose(dcx.minimize(problem, bounds=optimize.Bounds(-5, 5)).fun, best, rtol=1e-8)


def test_a_large_sparse_quadratic_is_solved_without_a_factor():
    n = 2500
    Q = sparse.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    truth = np.sin(np.arange(n) / 100)
    assert_allclose(dcx.minimize(fn.Quadratic(Q, -Q @ truth)).x, truth, atol=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        fn.Linear([1, 0]),
        fn.L1Norm() - 2 * fn.L2Norm() + fn.Linear([0.1, 0]),
        fn.Quadratic([[1, 0], [0, -1]]),
        fn.Quadratic([[1, 2], [2, 1]], [1, 0]),
        fn.Quadratic([[1, -1], [-1, 1]], [1, 0.5]),
        fn.LeastSquares([[1, 2]], [1]) - fn.L1Norm(),
        fn.LeastSquares([[0.3, 0.7, 0.1], [0.2, -0.9, 0.4]], [1, 2]) + fn.Linear([1e-3, 0, 0]),
        fn.LeastSquares([[1, 2]], [1]) + fn.L1Norm() - fn.SquaredNorm(),
    ],
    ids=repr,
)
def test_unbounded(problem):
    assert dcx.minimize(problem, np.full(problem._shape, 0.5)).status == dcx.Status.UNBOUNDED


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        (fn.L1Norm() - fn.L2Norm() + fn.Linear([0, 0]), 0),
        ((0.1 + 0.2) * -fn.LinfNorm() + 0.3 * fn.L1Norm() + fn.Linear([0, 0]), 0),
        (fn.Quadratic([[0.1, -0.3], [-0.3, 0.9]], [0.1, -0.3]), -0.05),
        (fn.LeastSquares([[1, 0]], [1]) + 0.3 * fn.L1Norm() - fn.Huber(0.9) / 3, 0.135),
    ],
    ids=str,
)
def test_a_level_ray_is_not_unbounded(problem, least):
    result = dcx.minimize(problem, [3, 0.5])
    assert result.success
    assert least - 1e-12 <= result.fun <= problem([3, 0.5])


@pytest.mark.parametrize("method", ["bdca+", "gfd"])
@pytest.mark.parametrize("n", [2, 3, 10, 51, 200])
def test_the_chain_ends_d_stationary(n, method):
    result = dcx.minimize(chain(n), 0.1 * np.arange(1, n + 1), method=method)
    x = result.x
    assert result.stationarity == "d-stationary"
    # It is d-stationary exactly where no neighbours tie and the gradient vanishes.
    signs = np.sign(np.diff(x))
    assert abs(np.diff(x)).min() > 1e-3
    assert_allclose(2 * x, np.r_[0, signs] - np.r_[signs, 0], atol=1e-5)
    assert 1.5 - n - 1e-9 <= result.fun < 0


def test_a_distant_start_does_not_blunt_the_end():
    problem = fn.Quadratic([[2, 1], [1, 2]], [-3, -3])
    assert_allclose(dcx.minimize(problem, [1e9, -3e9], method="gfd").x, [1, 1], atol=1e-5)


def test_callables_see_the_shape_of_x_and_stay_within_the_bounds():
    seen = []

    def entropy(x):
        seen.append(x.copy())
        value = np.sum(x * np.log(x))
        x[:] = np.nan
        return value

    problem = fn.Smooth(entropy, lambda x: np.log(x) + 1) - 0.5 * fn.L1Norm()
    result = dcx.minimize(problem, np.ones((2, 3)), bounds=optimize.Bounds(0.1, 3))
    assert problem._calls_python
    assert_allclose(result.x, np.full((2, 3), np.exp(-0.5)), atol=1e-6)
    assert all(x.shape == (2, 3) and x.min() >= 0.1 for x in seen)


def test_errors_in_callables_reach_the_caller():
    with pytest.raises(ZeroDivisionError):
        dcx.minimize(fn.SquaredNorm() - fn.Convex(np.linalg.norm, lambda x: 1 / 0), [1, 2])
    with pytest.raises(ValueError, match=r"grad of Smooth\(sum\) must return an array of shape \(2,\)"):
        dcx.minimize(fn.SquaredNorm() + fn.Smooth(np.sum, np.sum), [1, 2])


def test_multistart_shares_one_expression_between_threads():
    rng = np.random.default_rng(0)
    problem = fn.LeastSquares(rng.normal(size=(9, 6)), rng.normal(size=9)) - fn.LargestK(2) - fn.LinfNorm()
    one, two = (dcx.multistart(problem, 200, rng=0, n_threads=threads) for threads in (1, 2))
    assert np.array_equal(one.all_x, two.all_x)


@pytest.mark.parametrize("n", [1, 3, 9, 40])
def test_gfd_takes_the_best_coordinate_of_a_dense_quadratic(n):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        Q, c, x = rng.normal(size=(n, n)), rng.normal(size=n), rng.uniform(-1, 2, n)
        problem = fn.Quadratic(Q, c) * (-1) ** seed + 0.3 * fn.SquaredNorm()
        inspector, falls = inspect(problem, x), []
        for j in range(n):
            for sign, room in ((1, 2 - x[j]), (-1, x[j] + 1)):
                inspector.aim(sign * np.eye(n)[j], sparse=False)
                falls.append(inspector.best_step(room)[1])
        result = dcx.minimize(problem, x, method="gfd", bounds=optimize.Bounds(-1, 2), maxiter=1)
        assert_allclose(result.fun - problem(x), min(falls), atol=1e-10)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("squares", "l1"), [(0, 0), (0, 0.5), (0.7, 0), (0.7, 0.5)])
def test_one_maximum_of_affine_pieces_is_minimised_globally(squares, l1, store):
    grid = np.linspace(-1, 2, 3001)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        C, d, c = rng.normal(size=(21, 4)) * (rng.random((21, 4)) < 0.7), rng.normal(size=21), rng.normal(size=4)
        problem = squares * fn.SquaredNorm() + l1 * fn.L1Norm() + fn.Linear(c) - 2 * fn.MaxAffine(store(C), d)
        per_axis = (c - 2 * C)[..., None] * grid + squares * grid**2 + l1 * abs(grid)
        result = dcx.minimize(problem, np.zeros(4), method="bdca+", bounds=optimize.Bounds(-1, 2))
        assert_allclose(result.fun, min(per_axis.min(axis=2).sum(axis=1) - 2 * d), atol=1e-5)


def test_detours_lower_the_local_minima_of_mcp():
    gains = []
    for seed in range(10):
        A, b, _ = regression(seed, k=15)
        problem = fn.LeastSquares(A + 0.9 * np.roll(A, 1, axis=1), b) + 0.05 * fn.L1Norm() - fn.Huber(0.15) / 3
        gains.append(dcx.minimize(problem, method="dca").fun - dcx.minimize(problem, method="bdca+").fun)
    assert min(gains) >= -1e-12
    assert np.count_nonzero(np.greater(gains, 1e-6)) >= 3
