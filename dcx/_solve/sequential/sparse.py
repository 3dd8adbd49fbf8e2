"""The model of a large flat problem: a sparse quadratic program, whose Hessian is a multiple of I plus a low rank.

The bounds and rows that hold one step back are mostly those that held the last. So the program is solved with those
as equalities, and the guess is corrected all at once, as in the primal-dual active set method of Hintermüller, Ito and
Kunisch (2002). Each guess costs one sparse factorisation. Where the guesses do not settle, the graph's solver steps in.
"""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.composite import Composite, Proposal, Sample
from dcx._judge.face import Face
from dcx._solve.sequential.blocks import BlockModel
from dcx._solve.sequential.curvature import RecentCurvature

_MOST_GUESSES = 25
_SLACK = 1e-12  # of a row's terms, by which it may be broken
_INCONSISTENT = 1e-6  # of the same: rows that are missed by more contradict each other


class SparseModel:
    def __init__(self, problem: Composite, fallback: BlockModel) -> None:
        self._problem, self._fallback = problem, fallback
        self.nearest, self.restore = fallback.nearest, fallback.restore
        #: For the rows and then the variables: 1 at the upper limit, -1 at the lower, and 0 between.
        self._sides = np.zeros(problem.lower.size + problem.n)
        self._is_equality = np.r_[problem.lower == problem.upper, problem.low == problem.high]

    def step(self, here: Sample, curvature: RecentCurvature, box: FloatArray) -> Proposal | None:
        """None if the linearised constraints cannot be met within the box."""
        if (step := self._by_guesses(here, curvature, box)) is not None:
            return step
        if (step := self._fallback.step(here, curvature, box)) is not None:
            problem, x = self._problem, step.end.x
            self._sides = np.r_[np.sign(step.multipliers), (x >= problem.high).astype(float) - (x <= problem.low)]
        return step

    def _by_guesses(self, here: Sample, curvature: RecentCurvature, box: FloatArray) -> Proposal | None:
        problem, x, count = self._problem, here.x, here.rows.size
        normals, gradient = problem.normals(here), problem.gradient(here)
        sizes = abs(normals)
        lower = np.concatenate([problem.lower - here.rows, np.maximum(problem.low - x, -box)])
        upper = np.concatenate([problem.upper - here.rows, np.minimum(problem.high - x, box)])
        sides, seen = np.where(self._is_equality, 1.0, self._sides), set[bytes]()
        sides[~np.isfinite(np.where(sides > 0, upper, lower))] = 0
        while sides.tobytes() not in seen and len(seen) < _MOST_GUESSES:
            seen.add(sides.tobytes())
            limits = np.where(sides > 0, upper, np.where(sides < 0, lower, 0.0))
            held, move = np.flatnonzero(sides[:count]), limits[count:]
            face = Face(normals[held], sides[count:] == 0, curvature.scales)
            move = move + curvature.scales * face.lift((limits[:count] - normals @ move)[held])
            move += _newton_step(face, curvature, gradient + curvature.times(move))
            force, multipliers = gradient + curvature.times(move), np.zeros(count)
            multipliers[held] = -face.split(force * curvature.scales)[1]
            duals = np.concatenate([multipliers, -force - multipliers @ normals])
            changes, reach = np.concatenate([normals @ move, move]), np.abs(move) + np.abs(x)
            terms = np.concatenate([sizes @ reach + np.abs(limits[:count]), reach])
            is_above, is_below = changes > upper + _SLACK * terms, changes < lower - _SLACK * terms
            guess = np.where(sides == 0, is_above.astype(float) - is_below, sides)
            guess[(duals * sides < 0) & ~self._is_equality] = 0
            if (guess == sides).all():
                if not (np.abs(changes - limits) <= _INCONSISTENT * terms)[sides != 0].all():
                    break
                self._sides = sides
                end = np.clip(x + move, problem.low, problem.high)
                end = np.where((sides[count:] > 0) & (problem.high - x <= box), problem.high, end)
                end = np.where((sides[count:] < 0) & (x - problem.low <= box), problem.low, end)
                return Proposal(problem.predicted(here, end), multipliers, problem.weights(multipliers))
            sides = guess
        return None


def _newton_step(face: Face, curvature: RecentCurvature, gradient: FloatArray) -> FloatArray:
    """The minimum of the model along the face, by Woodbury's identity."""
    level, root = curvature.level, curvature.root
    along = face.project(np.column_stack([gradient * curvature.scales, curvature.basis]))
    slope, basis = along[:, 0], along[:, 1:]
    excess = root.T @ root - level * np.eye(len(root))
    parts = np.linalg.lstsq(level * np.eye(len(root)) + excess @ (basis.T @ basis), excess @ (slope @ basis), None)[0]
    return (basis @ parts - slope) / level * curvature.scales
