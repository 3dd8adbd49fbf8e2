"""A restated problem keeps its answer. DCX_CASES sets the number of problems of each kind; 450 give 100,000 cases.

`python -m tests.twins.trials` runs the same cases, and can list those that fail.
"""

import os

import pytest

pytest.importorskip("cvxpy")

from twins.kinds import KINDS
from twins.restatements import RESTATEMENTS
from twins.trials import CHANGED, ERROR, FALSE, SOLVED, Trial, outcomes, share_solved, summary

CASES = int(os.environ.get("DCX_CASES", "2"))


@pytest.mark.timeout(max(120, 20 * CASES))
def test_no_claim_is_false_and_convex_problems_are_solved():
    restatements = [name for name in RESTATEMENTS if name not in ("epigraph", "mixed")]
    found = list(outcomes(range(CASES), restatements=restatements, forms=["blocks", "cvxpy"]))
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
