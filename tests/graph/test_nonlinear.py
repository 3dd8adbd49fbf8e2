"""Nonlinear constraints, in each form that a user may give them."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist

import dcx
from dcx import Constraint, Status
from dcx.functions import Convex, L1Norm, L2Norm, LargestK, Linear, Smooth, SquaredNorm

SQUARES, TILT = SquaredNorm(), Linear([3, 4])


def circles(n):
    axes = np.eye(2 * n + 1)
    pairs = (axes[2 * i : 2 * i + 2] - axes[2 * j : 2 * j + 2] for i, j in zip(*np.triu_indices(n, 1), strict=True))
    constraints = [L2Norm().compose(sparse.csr_array(pair)) >= Linear(axes[-1]) for pair in pairs]
    return {"problem": -Linear(axes[-1]), "bounds": [(0, 1)] * (2 * n) + [(0, 2)], "constraints": constraints}


@pytest.mark.parametrize(
    ("disc", "multiplier"),
    [
        (SQUARES <= 25, 0.5),
        (np.float64(25) >= SQUARES, 0.5),
        (-SQUARES >= -25, -0.5),
        (2 * SQUARES <= SQUARES + 25, 0.5),
        (Constraint(SQUARES, 25, 25), 0.5),
        (Constraint(L2Norm(), 1, 5), 5),
        (Smooth(lambda x: x @ x, lambda x: 2 * x) <= 25, 0.5),
        (NonlinearConstraint(lambda x: x @ x, 0, 25), 0.5),
        (NonlinearConstraint(lambda x: x @ x, 0, 25, jac=lambda x: sparse.csr_array([2 * x])), 0.5),
        ({"type": "ineq", "fun": lambda x, r: r * r - x @ x, "jac": lambda x, r: -2 * x, "args": (5,)}, -0.5),
        ({"type": "eq", "fun": lambda x: x @ x - 25}, 0.5),
    ],
)
def test_every_form(disc, multiplier):
    result = dcx.minimize(TILT, [9, 0], constraints=disc)
    assert result.success and result.stationarity == "d-stationary" and result.maxcv < 1e-8
    assert result.x == pytest.approx([-3, -4], abs=1e-6) and result.multipliers == pytest.approx([multiplier], rel=1e-5)
    assert dcx.certify(TILT, result.x, constraints=[disc])
    certificate = dcx.certify(TILT, [5, 0], constraints=[disc])
    assert (
        not certificate
        and certificate.direction @ [3, 4] == pytest.approx(certificate.slope)
        and certificate.slope < -3
    )


def test_multipliers_follow_the_order_given():
    both = NonlinearConstraint(lambda x: x[:2] ** 2, -np.inf, [1, 4])
    constraints = [both, LinearConstraint([1, 1, 1], -50, 50), SQUARES.compose([[0, 0, 1]]) <= 9, SQUARES >= 1]
    result = dcx.minimize(Linear([2, 8, 18]), np.ones(3), constraints=constraints)
    assert result.multipliers == pytest.approx([1, 2, 3, 0], abs=1e-5)


def test_every_result_has_the_fields():
    result = dcx.minimize(SQUARES, [1, 2], constraints=LinearConstraint([1, 1], 1))
    assert result.maxcv < 1e-12 and result.multipliers.shape == (0,)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scale_does_not_matter(scale):
    for weight, length in ((scale, 1), (1, scale)):
        result = dcx.minimize(weight * TILT, [1, 0], constraints=SQUARES / weight <= 25 * length**2 / weight)
        assert result.stationarity == "d-stationary" and result.x / length == pytest.approx([-3, -4], rel=1e-6)


@pytest.mark.parametrize("outside", [SQUARES >= 1, L2Norm() >= 1, NonlinearConstraint(lambda x: x @ x, 1, np.inf)])
def test_a_start_without_a_gradient(outside):
    assert dcx.minimize(SQUARES, [0, 0], constraints=outside).fun == pytest.approx(1)


def test_callables_stay_within_bounds_and_keep_their_shape():
    def product(x):
        assert x.shape == (2, 2) and x.min() >= 1 and x.max() <= 5
        return x.prod()

    # Hock and Schittkowski's problem 71.
    problem = dcx.Problem(lambda x: x[0, 0] * x[1, 1] * (x.sum() - x[1, 1]) + x[1, 0])
    constraints = [NonlinearConstraint(product, 25, np.inf), Constraint(SQUARES, 40, 40)]
    result = dcx.minimize(problem, [[1, 5], [5, 1]], bounds=(1, 5), constraints=constraints)
    assert result.stationarity == "d-stationary" and result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert not dcx.certify(problem, result.x, bounds=(1, 5), constraints=constraints).exact


def test_no_claim_at_a_kink_of_a_callable():
    diamond = NonlinearConstraint(lambda x: np.abs(x).sum(), 0, 1, jac=np.sign)
    assert dcx.minimize(Linear([1, 2]), [0.3, 0.1], constraints=diamond).stationarity == "unknown"
    hidden = SQUARES - Convex(lambda x: np.abs(x).sum(), np.sign)
    assert not dcx.certify(hidden, [0, 0], constraints=SQUARES <= 4)
    assert dcx.minimize(hidden, [0, 0], constraints=SQUARES <= 4).fun == pytest.approx(-0.5)


def test_a_degenerate_constraint_is_undecided():
    certificate = dcx.certify(Linear([1]), [0], constraints=SQUARES <= 0)
    assert not certificate and certificate.direction is None and "degenerate" in certificate.message


def test_many_concave_pieces():
    assert dcx.certify(LargestK(20) + L1Norm() / 2 - L1Norm(), np.zeros(40))
    # Each row of the difference is at most twice the largest entry, but only trying all the pieces would show it.
    certificate = dcx.certify(60 * LargestK(1) - L1Norm().compose(np.diff(np.eye(30), axis=0)), np.zeros(30))
    assert not certificate and certificate.direction is None and "too many pieces" in certificate.message


def test_statuses():
    apart = [SQUARES >= 4, SQUARES <= 1]
    result = dcx.minimize(TILT, [1, 1], constraints=apart)
    assert result.status == Status.CONSTRAINTS_NOT_MET and result.maxcv == pytest.approx(1.5, rel=1e-3)
    many = dcx.multistart(TILT, 3, constraints=apart, rng=0)
    assert many.status == Status.CONSTRAINTS_NOT_MET and many.fun == TILT(many.x) and np.isnan(many.all_fun).all()
    empty = [SQUARES >= 1, LinearConstraint([1, 1], ub=-1)]
    assert dcx.minimize(TILT, [1, 1], bounds=(0, 2), constraints=empty).status == Status.INFEASIBLE
    assert dcx.minimize(TILT, [1, 1], constraints=SQUARES >= 1).status == Status.UNBOUNDED
    never = SQUARES.compose([[1, 0]]) <= -1
    assert dcx.minimize(Linear([0, 1]), [1, 1], constraints=never).status == Status.CONSTRAINTS_NOT_MET
    with pytest.raises(ValueError, match="not feasible"):
        dcx.certify(TILT, [1, 1], constraints=SQUARES <= 1)


def test_limits_and_observers():
    def stop(_):
        raise StopIteration

    case = circles(6) | {"x0": np.random.default_rng(0).random(13)}
    for options, status in (
        ({"maxiter": 0}, Status.ITERATION_LIMIT),
        ({"maxiter": 1}, Status.ITERATION_LIMIT),
        ({"max_time": 0}, Status.TIME_LIMIT),
        ({"callback": stop}, Status.STOPPED_BY_CALLBACK),
    ):
        result = dcx.minimize(**case, **options)
        assert result.status == status and result.fun == -result.x[-1]
        assert result.maxcv == pytest.approx(max(result.x[-1] - pdist(result.x[:-1].reshape(6, 2)).min(), 0))
    watched, plain = dcx.minimize(**case, history=True), dcx.minimize(**case)
    assert np.array_equal(watched.x, plain.x) and len(watched.history.fun) == plain.nit + 1
    assert dcx.minimize(**case | {"x0": plain.x}).fun <= plain.fun + 1e-9
    assert dcx.minimize(**case, effort="thorough").fun == pytest.approx(-(13**0.5) / 6)


def test_a_problem_that_may_rotate_settles():
    axes, radii = np.eye(13), np.linspace(1, 3, 6)
    centres, disc = np.split(axes[:-1], 6), Linear(axes[-1])
    constraints = [L2Norm().compose(centre) + radius <= disc for centre, radius in zip(centres, radii, strict=True)]
    for i, j in zip(*np.triu_indices(6, 1), strict=True):
        constraints.append(L2Norm().compose(centres[i] - centres[j]) >= radii[i] + radii[j])
    for start in np.random.default_rng(0).standard_normal((10, 13)):
        result = dcx.minimize(disc, start, constraints=constraints)
        assert result.stationarity == "d-stationary" and result.nfev < 2000


def test_multistart_anywhere():
    case = pickle.loads(pickle.dumps(circles(5))) | {"starts": 12, "rng": 0}
    alone = dcx.multistart(**case, n_threads=1)
    assert alone.fun == pytest.approx(-(0.5**0.5)) and alone.multipliers.sum() == pytest.approx(-1)
    with ProcessPoolExecutor(1) as pool:
        for other in (dcx.multistart(**case, n_threads=3), dcx.multistart(**case, executor=pool)):
            assert np.array_equal(other.all_x, alone.all_x) and np.array_equal(other.multipliers, alone.multipliers)


def test_an_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        dcx.minimize(TILT, [0, 0], constraints={"type": "ineq", "fun": lambda x: 1 / int(x[0] > -1)})


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Constraint(SQUARES, 2, 1), ValueError, "no value lies between"),
        (lambda: Constraint(sum, 0), TypeError, "NonlinearConstraint"),
        (lambda: np.nan >= SQUARES, ValueError, "NaN"),
        (lambda: SQUARES <= [1, 2], TypeError, "one value"),
        (lambda: 0 <= SQUARES <= 1, TypeError, "truth value"),
        (lambda: [SQUARES <= 1, Linear([1, 2, 3]) <= 1], ValueError, r"constraints\[1\] has 3 variables"),
        (lambda: {"type": "less", "fun": sum}, ValueError, "'eq' or 'ineq'"),
        (lambda: {"type": "eq", "fun": sum, "grad": sum}, ValueError, "'grad'"),
        (lambda: {"type": "eq"}, TypeError, "must be callable"),
        (lambda: NonlinearConstraint(sum, [0, 0, 0], 1), ValueError, "lb has 3 entries"),
        (lambda: NonlinearConstraint(sum, 0, 1, jac=lambda x: np.ones(3)), ValueError, "jac of constraints"),
        (lambda: NonlinearConstraint(sum, 0, 1, keep_feasible=True), ValueError, "keep_feasible"),
        (lambda: NonlinearConstraint(lambda x: np.nan, 0, 1), ValueError, "finite at the start"),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        dcx.minimize(TILT, [1, 1], constraints=make())
