"""Searches for a lower point: along the model's step, and along a direction that the judge has given."""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.calls import Scheme
from dcx._graph.composite import Proposal, Sample
from dcx._solve.sequential.walk import NEAR, Walk

ARMIJO = 1e-4
MOST_TRIALS = 20
_ESCAPES = (1.0, 0.1, 1e-2, 1e-3)  # in units
_CORRECTIONS = 2  # of a move along a curved face
_SLIGHT = 1e-6
_MOST_PROJECTIONS = 12
_LONG = 1e-2  # in units: after such a step, forward differences are good enough again


def follow(walk: Walk, step: Proposal) -> bool:
    """Move along the step, and learn from the move. False if no lower point is found."""
    problem, here = walk.problem, walk.here
    move, merit, noise, size = step.end.x - here.x, walk.merit(here), walk.noise(here), walk.size(step)
    fall, t = max(merit - walk.merit(step.end), 0.0), 1.0
    for _ in range(MOST_TRIALS):
        x = step.end.x if t == 1 else np.clip(here.x + t * move, problem.low, problem.high)
        if (x == here.x).all():
            break
        trial = problem.at(x)
        rise = walk.merit(trial) - merit
        is_lower = rise < -ARMIJO * t * fall
        if not is_lower and t == 1 and trial.is_finite:
            if size <= NEAR / 10 or fall <= 100 * noise:
                is_lower = _flattens(walk, step, trial)
            elif walk.merit(trial._replace(excess=step.end.excess)) - merit < rise / 2:  # the rows are to blame
                bent = _corrected(walk, trial)
                if bent is not None and (is_lower := walk.merit(bent) - merit < -ARMIJO * fall):
                    trial = bent
        if is_lower and t * size > _LONG and not problem.roughness.any():
            problem.scheme = Scheme.FORWARD
        if is_lower and walk.advance(trial, t == 1):
            walk.curvature.learn(trial.x - here.x, step.weights @ (walk.here.jacobian - here.jacobian))
            return True
        if t * fall <= noise and t * size <= NEAR:
            break
        walk.check_limits()
        t = shortened(t, fall, rise)
    return False


def shortened(t: float, fall: float, rise: float) -> float:
    """The minimum of the parabola with the slope -fall at 0 and the value `rise` at t, within safe limits."""
    bend = rise + t * fall
    return t * (min(max(t * fall / (2 * bend), 0.1), 0.5) if 0 < bend < np.inf else 0.1)


def _flattens(walk: Walk, step: Proposal, trial: Sample) -> bool:
    """Whether a step lowers the excess or the Lagrangian's slope. That shows progress too small for values to show."""
    if (there := walk.problem.with_jacobian(trial)) is None:
        return False
    move = trial.x - walk.here.x
    bend = step.weights @ (there.jacobian - walk.here.jacobian) @ move
    return bool(0 < bend < 1.9 * move @ walk.curvature.times(move)) or trial.maxcv < walk.here.maxcv / 2


def _bent(walk: Walk, trial: Sample) -> Sample:
    """The present sample, shifted so that its tangents pass through the trial's values."""
    here = walk.here
    return walk.problem.given(here.x, trial.u - here.jacobian @ (trial.x - here.x))._replace(jacobian=here.jacobian)


def _corrected(walk: Walk, trial: Sample) -> Sample | None:
    """The step again, from a model that knows how the callables bend along it: the second-order correction."""
    if not (bent := _bent(walk, trial)).is_finite or (again := walk.propose(bent)) is None:
        return None
    change, length = (np.linalg.norm((x - trial.x) / walk.scales) for x in (again.end.x, walk.here.x))
    return walk.problem.at(again.end.x) if change < 0.7 * length else None


def lower_along(
    walk: Walk, direction: FloatArray, keeps_face: bool, lengths: tuple[float, ...] = _ESCAPES
) -> Sample | None:
    """A point that is clearly lower by the merit function, on either side. Moves are bent to keep to the rows."""
    problem, here = walk.problem, walk.here
    units = problem.units(here.x)
    direction = direction / np.abs(direction / units).max()
    # A slope that is slight beside the curvature presses against nothing, and would only bend the move at random.
    keeps_face = keeps_face and np.abs(problem.gradient(here) * units).max() > _SLIGHT * walk.judge.stiffest
    goal = walk.merit(here) - 100 * walk.noise(here) - walk.penalties @ walk.judge.allowances(here) / 100
    for length in lengths:
        for move in (length * direction, -length * direction):
            seen = here
            for _ in range(1 + _CORRECTIONS * walk.penalties.any()):
                near = walk.model.nearest(seen, move, 4 * length * units, keeps_face)
                if near is None or np.abs((near.end.x - here.x) / units).max() < length / 100:
                    break
                if walk.merit(trial := problem.at(near.end.x)) < goal:
                    return trial
                if not (trial.is_finite and (seen := _bent(walk, trial)).is_finite):
                    break
    return None


def restored(walk: Walk, x: FloatArray) -> Sample | None:
    """A sample near x that meets the constraints, by Newton's steps; one without a Jacobian if it is not finite."""
    problem = walk.problem
    for _ in range(_MOST_PROJECTIONS):
        trial = problem.at(x)
        if not trial.is_finite or (there := problem.with_jacobian(trial)) is None:
            return trial
        if walk.judge.violation(there) <= 1:
            return there
        box = np.full(x.size, 4 * max(np.abs(x).max(), 1.0))
        if (step := walk.model.nearest(there, np.zeros(x.size), box, False)) is None:
            break
        x = step.end.x
    return None
