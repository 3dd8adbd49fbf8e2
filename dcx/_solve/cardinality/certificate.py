"""The test for d-stationarity under a limit on nonzeros: no direction may descend on any face that holds the point."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, islice
from math import comb
from typing import Any

import numpy as np

from dcx._common.validation import FloatArray
from dcx._solve.cardinality.faces import MOST_LISTED, Face, Faces
from dcx._solve.job import Job

#: Gives the `Certificate` of a point for a job without the limit.
Test = Callable[[Job, FloatArray], Any]

_ROUNDING = 1e-12  # of the entries of a unit direction
_UNDECIDED = (
    "The test could not decide: x has fewer than k nonzeros, a direction with too many descends, and not every "
    "choice of further nonzeros could be ruled out."
)


def without_dust(faces: Faces, x: FloatArray, tol: float) -> FloatArray:
    """x, with zeros for the entries that are zero within the tolerance, unless they matter to the value."""
    dust = (x != 0) & (np.abs(x) <= tol * min(np.abs(x).max(), 1.0)) & ~faces.forced
    if not dust.any():
        return x
    clean, problem, shape = np.where(dust, 0.0, x), faces.job.statement.problem, faces.job.shape
    value = problem(x.reshape(shape))
    return clean if abs(problem(clean.reshape(shape)) - value) <= tol * abs(value) else x


def certify_on_faces(faces: Faces, point: FloatArray, tol: float, test: Test, goes_on: Callable[[], bool]) -> Any:
    """The certificate of a flat point. Its direction is shaped like the user's x."""
    nearest = faces.truncate(point)
    if (distance := np.abs(nearest - point).max()) > max(tol, _ROUNDING) * max(np.abs(point).max(), 1.0):
        raise ValueError(
            f"x is not feasible: it has {np.count_nonzero(point)} nonzeros, and lies {distance:.3g} from the nearest "
            f"point within the bounds that has at most {faces.k}"
        )
    x = without_dust(faces, nearest, tol)
    support = np.flatnonzero(x)

    def on(face: Face) -> Any:
        found = test(face.job, face.narrow(x))
        if found.direction is None:
            return found
        return replace(found, direction=face.widen(found.direction).reshape(faces.job.shape))

    room = faces.k - support.size
    if room <= 0:
        return on(faces.face(support))
    # All the faces lie in the set without the limit. On a box or a simplex its directions add one nonzero at most.
    whole = on(faces.whole())
    if whole.direction is None:
        return whole
    outside = np.where(x == 0, np.abs(whole.direction.ravel()), 0.0)
    if np.count_nonzero(outside > _ROUNDING) <= room:
        whole.direction.flat[(x == 0) & (outside <= _ROUNDING)] = 0
        return whole

    candidates = np.flatnonzero((x == 0) & (faces.low < faces.high))
    candidates = candidates[np.argsort(-outside[candidates], kind="stable")]
    least, proven = None, 0
    for added in islice(combinations(candidates, room), MOST_LISTED):
        if not goes_on():
            break
        found = on(faces.face(np.union1d(support, added)))
        if found.direction is not None:
            return found
        proven += found.stationary
        least = found if least is None or found.slope < least.slope else least
    return least if proven == comb(len(candidates), room) else _undecided(whole)


def _undecided(found: Any) -> Any:
    return replace(found, stationary=False, direction=None, message=_UNDECIDED)
