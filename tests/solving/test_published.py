from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dcx
from dcx.functions import L1Norm, Linear, SquaredNorm
from dcx.methods import BDCA, DCA, BDCAPlus
from twins import paper_one
from twins.examples import example

PUBLISHED = {"dca": DCA.published(), "bdca": BDCA.published(), "bdca+": BDCAPlus.published()}
STATEMENTS = {
    "argmin": example(),
    "gradient": example(argmin=None),
    "blocks": 1.5 * SquaredNorm() + Linear([1, 1]) - (L1Norm() + 0.5 * SquaredNorm()),
}


@pytest.mark.parametrize("statement", STATEMENTS)
@pytest.mark.parametrize(
    ("method", "end", "claim"),
    [("dca", [0, 0], "critical"), ("bdca", [0, -1], "critical"), ("bdca+", [-1, -1], "d-stationary")],
)
def test_example_ends_where_the_paper_says(statement, method, end, claim):
    result = dcx.minimize(STATEMENTS[statement], [0, 1], method=PUBLISHED[method])
    assert_allclose(result.x, end, atol=1e-7)
    assert (result.success, result.stationarity) == (True, claim)


def assert_follows(result, expected):
    """Equal iterates, until rounding decides the Armijo test; then equal ends."""
    expected = np.array(list(expected))
    tiny = np.abs(np.diff(expected, axis=0)).max(axis=1) < 1e-6
    clear = np.argmax(tiny) + 1
    assert_allclose(result.history.x[:clear], expected[:clear], atol=1e-9)
    assert_allclose(result.x, expected[-1], atol=1e-6)


@pytest.mark.parametrize("statement", STATEMENTS)
@pytest.mark.parametrize("method", PUBLISHED)
def test_iterates_follow_the_transcription(statement, method):
    for x0 in np.random.default_rng(0).uniform(-1.5, 1.5, (20, 2)):
        result = dcx.minimize(STATEMENTS[statement], x0, method=PUBLISHED[method], history=True)
        assert_follows(result, paper_one.iterates(paper_one.example_phi, paper_one.example_step, x0, method))


@pytest.mark.parametrize("kind", ["coordinate", "minimal", "regular", "given"])
def test_polls_follow_the_transcription(kind):
    given = np.vstack([np.random.default_rng(1).normal(size=(3, 4)), dcx.cones.positive_basis(4, "minimal")])
    rows = given if kind == "given" else dcx.cones.positive_basis(4, kind)
    method = replace(BDCAPlus.published(), directions=given if kind == "given" else kind)
    # The origin is critical, so the run begins with a poll.
    result = dcx.minimize(example(), np.zeros(4), method=method, history=True)
    assert result.history.step[1] == "poll"
    assert_follows(
        result, paper_one.iterates(paper_one.example_phi, paper_one.example_step, np.zeros(4), "bdca+", rows)
    )


@pytest.mark.parametrize("method", [BDCAPlus(boost=False), replace(BDCAPlus.published(), boost=False)])
def test_dca_with_a_poll(method):
    result = dcx.minimize(example(), [0, 1], method=method, history=True)
    assert_allclose(result.x, [-1, -1], atol=1e-6)
    assert "boost" not in result.history.step
    assert "poll" in result.history.step


def test_a_poll_too_coarse_for_the_problem_claims_no_more_than_critical():
    scale = 1e-7
    problem = (SquaredNorm() + Linear([scale, scale]) - scale * L1Norm()) * 1e14
    result = dcx.minimize(problem, [0, 0], method=BDCAPlus.published())
    assert result.fun > -1
    assert result.stationarity == "critical"
    assert_allclose(dcx.minimize(problem, [0, 0]).x, [-scale, -scale], rtol=1e-6)


SLOW = example(h=lambda x: 1.49 * x @ x, subgrad_h=lambda x: 2.98 * x)
GROWING = example(h=lambda x: 2 * x @ x, subgrad_h=lambda x: 4 * x)
EXPLODING = example(h=lambda x: 1e12 * x @ x, subgrad_h=lambda x: 2e12 * x)


@pytest.mark.parametrize("maxiter", [1, 2, 15, 16, 17, 40, None])
@pytest.mark.parametrize("problem", [*STATEMENTS.values(), SLOW, GROWING, EXPLODING])
@pytest.mark.parametrize("method", PUBLISHED)
def test_a_run_that_nobody_watches_is_the_same(method, problem, maxiter):
    # Unwatched, the method takes many iterations without returning to the driver.
    watched, alone = (
        dcx.minimize(problem, [0.3, 1], method=PUBLISHED[method], maxiter=maxiter, history=history)
        for history in (True, False)
    )
    assert (alone.status, alone.nit, alone.nfev) == (watched.status, watched.nit, watched.nfev)
    assert (alone.x.tolist(), alone.fun) == (watched.x.tolist(), watched.fun)
    if maxiter is None:
        assert (alone.status == dcx.Status.UNBOUNDED) == (problem in (GROWING, EXPLODING))
