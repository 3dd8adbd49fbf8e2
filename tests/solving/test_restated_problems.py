"""A restated problem keeps its answer. DCX_CASES sets the number of problems of each kind; 420 give 100,000 cases.

`python -m tests.twins.trials` runs the same cases, and can list those that fail.
"""

import os

import pytest

pytest.importorskip("cvxpy")

import dcx
from twins.kinds import KINDS
from twins.restatements import RESTATEMENTS
from twins.trials import CHANGED, ERROR, FALSE, SOLVED, Trial, outcomes, share_solved, summary

CASES = int(os.environ.get("DCX_CASES", "2"))


@pytest.mark.timeout(max(120, 20 * CASES))
def test_no_claim_is_false_and_convex_problems_are_solved():
    found = list(outcomes(range(CASES)))
    print(summary(found))
    assert [outcome for outcome in found if outcome.verdict in (CHANGED, FALSE, ERROR)] == []
    assert share_solved(found) >= 0.99


@pytest.mark.parametrize("kind", KINDS)
def test_a_restatement_changes_no_value_and_the_judge_can_fail(kind):
    trial = Trial(kind, 0)
    x0 = trial.stated.x0
    assert trial.fault(x0)
    assert trial.run("plain", "blocks").verdict == SOLVED
    for name in RESTATEMENTS:
        case = trial.restated(name)
        assert case.back(case.stated.x0) == pytest.approx(x0, abs=1e-9)
        assert case.stated.value(case.forth(x0)) / case.factor == pytest.approx(trial.stated.value(x0), abs=1e-8)


def test_the_graph_goes_on_where_the_projections_fail():
    stated = Trial("wedge", 0).restated("scaled_rows").stated
    problem, arguments = stated.as_blocks()
    one = dcx.minimize(problem, stated.x0, history=True, **arguments)
    for result in (one, dcx.multistart(problem, [stated.x0] * 2, **arguments)):
        assert result.stationarity == "d-stationary" and abs(result.fun) < 1e-7
    assert len(one.history.x) == one.nit + 1


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("kinks", 2094), ("concave_kinks", 2083)],
    ids=["a tiny epigraph variable beside large ones", "a shift, then small units"],
)
def test_large_terms_do_not_excuse_an_error_in_the_value(kind, seed):
    assert Trial(kind, seed).run("mixed", "blocks").verdict == SOLVED
