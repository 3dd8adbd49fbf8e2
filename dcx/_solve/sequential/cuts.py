"""Steps where a convex callable has kinks. The model keeps the tangents of earlier samples, as a bundle method does.

The quadratic term only limits the step, since a kink's curvature is nothing to learn.
"""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.composite import Proposal, Sample
from dcx._solve.sequential.walk import Walk

_SERIOUS, _TRUSTED = 0.1, 0.7  # shares of the predicted fall, for a move and for a longer step after it


def turn_to_cuts(walk: Walk) -> bool:
    """False if no callable takes cuts, or the model has them already."""
    if walk.blocks.cuts or not walk.problem.takes_cuts.any():
        return False
    walk.recent.append(walk.here)
    walk.model, walk.blocks.cuts = walk.blocks, walk.recent
    walk.judge.forget()
    walk.reset()
    return True


def follow_cuts(walk: Walk, step: Proposal) -> bool:
    """Move, or else mend the model by the trial's cut. False if neither can be done."""
    merit, trial = walk.merit(walk.here), walk.problem.at(step.end.x)
    fall, gain = max(merit - walk.merit(step.end), 0.0), merit - walk.merit(trial)
    if gain > _SERIOUS * fall and walk.advance(trial, True):
        walk.curvature.multiply(0.3 if gain > _TRUSTED * fall else 1.0)
        return True
    if not trial.is_finite:
        walk.curvature.multiply(10.0)
        return True
    walk.curvature.multiply(1.5 if gain < -fall else 1.0)
    return _add_cut(walk, trial)


def sample_along(walk: Walk, direction: FloatArray) -> bool:
    """Take the cut that the judge's model lacks, from so near that it counts as one at x."""
    problem, here = walk.problem, walk.here
    move = 5 * walk.judge.share * direction / np.abs(direction / problem.units(here.x)).max()
    return _add_cut(walk, problem.at(np.clip(here.x + move, problem.low, problem.high)))


def _add_cut(walk: Walk, trial: Sample) -> bool:
    is_known = any(np.array_equal(trial.x, sample.x) for sample in (walk.here, *walk.recent))
    if is_known or not trial.is_finite or (there := walk.problem.with_jacobian(trial)) is None:
        return False
    walk.recent.append(there)
    walk.count()
    return True
