"""`certify` for a problem with callables."""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.runtime.context import Context
from dcx._graph.calls import Scheme
from dcx._judge.report import FAILURE, WORDS
from dcx._judge.sampled import Verdict
from dcx._restating.composing import compose
from dcx._solve.certificate import Certificate
from dcx._solve.job import Job
from dcx._solve.sequential.cuts import sample_along, turn_to_cuts
from dcx._solve.sequential.descent import absorb, ask
from dcx._solve.sequential.search import lower_along
from dcx._solve.sequential.walk import Walk

_MAX_VIOLATION = 10.0  # in allowances
_LENGTHS = (1e-5, 1e-3, 1e-1, 1e-7)  # in units, along a direction that should descend
_MOST_SAMPLES = 30  # of subgradients at a kink


def certify_sampled(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    """The judge's verdict, on the evidence of the model's step. A direction must be seen to descend."""
    x = point.ravel()
    problem = compose(job.statement, x, context).problem
    problem.scheme, inside = Scheme.CENTRAL, np.clip(x, problem.low, problem.high)
    walk = Walk(problem, tol, -1, None)
    if not walk.begin(start := problem.at(inside)):
        if not np.isfinite(start.value):
            raise ValueError(f"the objective must be finite at x, but is {start.value}")
        return Certificate(False, 0.0, None, problem.is_exact, WORDS[Finding.NOT_FINITE])
    outside = np.abs(inside - x)
    is_outside = (outside > _MAX_VIOLATION * walk.judge.tol * problem.units(x)).any()
    if is_outside or walk.judge.violation(walk.here) > _MAX_VIOLATION:
        raise ValueError(f"x is not feasible: it breaks a constraint by {max(start.maxcv, outside.max()):.3g}")
    walk.here = problem.on_limits(walk.here)

    verdict, directions = _examine(walk)
    for direction in directions:
        if (lower := lower_along(walk, direction, False, _LENGTHS)) is not None and lower.value < start.value:
            move = lower.x - inside
            slope = lower.value - start.value
            if problem.is_flat and direction is not verdict.direction and problem.gradient(walk.here) @ direction < 0:
                move, slope = direction, float(problem.gradient(walk.here) @ direction)
            length = float(np.linalg.norm(move))
            unit = (move / length + 0.0).reshape(point.shape)
            return Certificate(False, slope / length, unit, problem.is_exact, "A feasible direction descends.")
    if verdict.finding >= FAILURE and turn_to_cuts(walk):
        for _ in range(_MOST_SAMPLES):
            verdict = _examine(walk)[0]
            if verdict.finding < FAILURE or verdict.direction is None or not sample_along(walk, verdict.direction):
                break
    if verdict.finding == Finding.D_STATIONARY:
        return Certificate(True, 0.0, None, problem.is_exact, "No feasible direction descends.")
    is_unconfirmed = verdict.finding == Finding.DESCENDS
    return Certificate(
        False, 0.0, None, problem.is_exact, WORDS[Finding.DEGENERATE if is_unconfirmed else verdict.finding]
    )


def _examine(walk: Walk) -> tuple[Verdict, list[FloatArray]]:
    """The verdict, and the directions that may descend: the steepest, Newton's, and the judge's own."""
    x, directions = walk.here.x, []
    walk.reset()
    walk.curvature.multiply(0.1 / walk.judge.share)  # so that the step meets only the constraints that are active
    verdict = Verdict(Finding.DEGENERATE)
    for _ in range(2):
        if (step := walk.propose()) is None:
            break
        walk.raise_penalties(step.multipliers)
        if (verdict := ask(walk, step, lenient=True)).finding == Finding.D_STATIONARY:
            return verdict, []
        directions.append(step.end.x - x)
        penalties = walk.penalties
        walk.reset()
        walk.penalties = penalties
        if not absorb(walk, verdict.probes):
            break
    return verdict, [move for move in (*directions, verdict.direction) if move is not None and move.any()]
