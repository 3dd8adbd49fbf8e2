"""The small quadratic program, judged by the conditions that its minimum alone meets."""

import numpy as np
import pytest
from scipy.optimize import linprog

from dcx._core.methods.quadratic_program import Group, Outcome, QuadraticProgram


def draw(rng, n, count, maxima, kind):
    rows = rng.integers(-1, 2, (count, n)).astype(float) if kind == "tied" else rng.normal(size=(count, n))
    if kind == "low rank":
        rows = rows[:, :2] @ rng.normal(size=(min(n, 2), n))
    if kind == "uneven":
        rows *= 10 ** rng.uniform(-3, 3, (count, 1))
    groups = rng.choice([Group.INEQUALITY] * 4 + [Group.EQUALITY] + 3 * list(range(maxima)), count).astype(np.intp)
    slack = np.where(groups == Group.EQUALITY, 0, rng.integers(0, 2, count) * rng.random(count))
    return 10 * rng.normal(size=n), rows, rows @ rng.normal(size=n) + slack, groups, rng.uniform(0.1, 10, maxima)


def assert_optimal(program, q, rows, limits, groups, totals):
    d, weights = program.step, program.weights
    values = rows @ d - limits
    slack = 1e-9 * (1 + np.abs(rows).sum(axis=1) * (1 + np.abs(d).max()))
    assert np.abs(d + q + weights @ rows).max() <= 1e-9 * (1 + (np.abs(weights) @ np.abs(rows)).max())
    assert np.all(weights[groups != Group.EQUALITY] >= 0)
    for k in set(groups[groups >= 0]):
        assert weights[groups == k].sum() == pytest.approx(totals[k])
        values[groups == k] -= values[groups == k].max()
        slack[groups == k] = slack[groups == k].max()
    assert np.all(values <= slack)
    assert np.all((values >= -slack)[(weights != 0) | (groups == Group.EQUALITY)])


@pytest.mark.parametrize("kind", ["plain", "tied", "low rank", "uneven"])
def test_the_minimum_is_found_from_any_working_set(kind):
    rng = np.random.default_rng(0)
    for n in (1, 2, 3, 8, 30):
        program = QuadraticProgram(n, 80)
        for _ in range(150):
            data = draw(rng, n, rng.integers(0, 81), rng.integers(0, 4), kind)
            assert program.solve_for(*data) == Outcome.SOLVED
            assert_optimal(program, *data)


def test_a_second_solve_takes_no_pivot():
    program, data = QuadraticProgram(20, 60), draw(np.random.default_rng(0), 20, 60, 2, "plain")
    program.solve_for(*data)
    assert program.pivots > 10
    program.solve_for(*data)
    assert program.pivots == 0


def test_rows_contradict_each_other_when_a_linear_program_says_so():
    rng, program, seen = np.random.default_rng(0), QuadraticProgram(3, 7), set()
    for _ in range(100):
        rows, limits = rng.normal(size=(7, 3)), rng.normal(size=7)
        is_empty = linprog(np.zeros(3), rows, limits, bounds=(None, None)).status == 2
        outcome = program.solve_for(np.ones(3), rows, limits, np.full(7, Group.INEQUALITY, np.intp), np.empty(0))
        assert outcome == (Outcome.INFEASIBLE if is_empty else Outcome.SOLVED)
        seen.add(is_empty)
    assert seen == {True, False}
