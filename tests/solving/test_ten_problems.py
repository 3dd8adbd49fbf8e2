"""The standard nonsmooth DC test problems, from their usual starts."""

import pytest

import dcx
from twins.ten_problems import ten_problems

CASES = ten_problems([2, 5, 10, 100])


@pytest.mark.parametrize(("name", "problem", "start", "least"), CASES, ids=[case[0] for case in CASES])
def test_ends_stationary_at_the_minimum(name, problem, start, least):
    result = dcx.minimize(problem, start)
    assert result.success and result.stationarity == "d-stationary"
    assert dcx.certify(problem, result.x)
    assert result.fun == pytest.approx(problem(result.x), abs=1e-9)
    assert result.fun == pytest.approx(least, abs=1e-7)
