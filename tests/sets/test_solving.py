"""Whole solves on degenerate polyhedra, judged by brute force."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import dcx
from twins.feasible_sets import KINDS, cone_members, random_case


def recording_problem(n, rng, seen):
    """A convex quadratic minus a maximum of affine pieces, with its directional derivative."""
    centre, C = 2 * rng.normal(size=n), rng.normal(size=(3, n))

    def g(x):
        seen.append(x)
        return 0.5 * (x - centre) @ (x - centre)

    def slope(x, d):
        return (x - centre) @ d - (C @ d)[C @ x >= (C @ x).max() - 1e-9].max()

    derivatives = {"grad_g": lambda x: x - centre, "subgrad_h": lambda x: C[(C @ x).argmax()]}
    return dcx.Problem(g, lambda x: (C @ x).max(), **derivatives), slope


@pytest.mark.parametrize("method", ["bdca+", "gfd", "rfd"])
@pytest.mark.parametrize("kind", KINDS)
def test_solves_stay_feasible_and_end_stationary(kind, method):
    rng = np.random.default_rng(KINDS.index(kind))
    for n in (2, 3, 4):
        case, seen = random_case(kind, n, rng), []
        problem, slope = recording_problem(n, rng, seen)
        bounds, rows = Bounds(case.point - 2, case.point + 2), LinearConstraint(case.A, ub=case.b)
        result = dcx.minimize(problem, case.point, method=method, bounds=bounds, constraints=rows, rng=0)
        assert result.stationarity == "d-stationary"
        assert (bounds.lb <= seen).all() and (bounds.ub >= seen).all()
        assert (case.b - seen @ case.A.T).min() > -1e-12
        walls = np.vstack([np.eye(n)[result.x > bounds.ub - 1e-7], -np.eye(n)[result.x < bounds.lb + 1e-7]])
        members = cone_members(np.vstack([case.active(result.x, 1e-7), walls]), n)
        assert min((slope(result.x, d) for d in members), default=0) > -1e-4


def test_multistart_on_a_polyhedron_does_not_depend_on_the_threads():
    rng = np.random.default_rng(0)
    case = random_case("vertex", 6, rng)
    problem = dcx.functions.SquaredNorm() - 4 * dcx.functions.L1Norm()
    rows = LinearConstraint(case.A, ub=case.b)
    ends = [dcx.multistart(problem, 200, constraints=rows, rng=0, n_threads=count).all_x for count in (1, 3)]
    np.testing.assert_array_equal(*ends)
