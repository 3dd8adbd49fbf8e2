"""Curvature that is measured, by asking the callables for their gradients close to a point."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.methods.saddles.negative_curvature import negative_curvature
from dcx._graph.calls import EPS, is_finite
from dcx._graph.composite import Composite, Sample, resolutions
from dcx._judge.face import Face

# The length of a probe, in scales. Differences have fewer digits, and smear a kink over their own step.
_REACH, _REACH_OVER_DIFFERENCES = 1e-6, 1e-4
_LEAST_SCALE = 1e-3  # of a variable near zero, beside the length of the problem
_SPANNED = 1e-7  # a vector of which no more than this share is new adds nothing to the probes
_MOST_TILT = 1e4  # by which conjugation may lengthen a direction, before it says nothing new
_WIDER = 8  # a kink's jump is the same over a step this many times longer, while a smooth change grows with it
_ROUGH_STEP = 1e-9
_FLAT = 1e-6  # of the largest curvature, and of 1: less than this is not worth a look for a saddle


class Probes(NamedTuple):
    """Directions, one a row, with how fast the gradient changes along each. All are in the scaled variables.

    Each direction is conjugate to those before it. So a soft one is measured alone, and not as a small difference
    between stiff ones, whatever the axes.
    """

    x: FloatArray
    scales: FloatArray
    directions: FloatArray
    changes: FloatArray
    bends: FloatArray  # the curvature along each direction; 0 where it is lost in rounding
    is_complete: bool  # the directions span the face

    @property
    def is_curved(self) -> np.ndarray:
        return self.bends != 0


class Prober:
    """Gradients of weights @ u near one sample."""

    def __init__(self, problem: Composite, here: Sample, weights: FloatArray, terms: FloatArray) -> None:
        self._problem, self._x, self._weights = problem, here.x, weights
        self.reach = _REACH if problem.is_exact else _REACH_OVER_DIFFERENCES
        self.units = problem.units(here.x)
        least = problem.length * (_LEAST_SCALE if problem.is_exact else 1.0)
        with np.errstate(over="ignore"):
            widths = np.where(problem.low < problem.high, problem.high - problem.low, np.inf)
            self.scales = np.minimum(np.maximum(resolutions(here.x), least * self.units), widths / (64 * self.reach))
        #: What rounding does to each entry of the gradient, in the user's variables.
        self.noise = 4 * EPS * terms + problem.noise(here, weights)
        self.random = np.random.default_rng(0)

    def base(self, is_free: np.ndarray) -> FloatArray:
        """The nearest point from which free variables can be probed both ways."""
        margin = self.reach * self.scales * (is_free & (self._problem.low < self._problem.high))
        return np.clip(self._x, self._problem.low + margin, self._problem.high - margin)

    def change(self, base: FloatArray, move: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """Of the gradient over a move in probe lengths, for each such length. It is scaled, like the move."""
        problem, weights = self._problem, self._weights if weights is None else weights
        there = np.clip(base + self.reach * self.scales * move, problem.low, problem.high)
        return (problem.pull(there, weights) - problem.pull(base, weights)) * self.scales / self.reach

    def measure(self, face: Face, gradient: FloatArray, most: int) -> Probes | None:
        """Two Krylov sequences take turns: that of the gradient, and a random one, which finds saddles.

        Each probe goes uphill. None where the callables are undefined on both sides.
        """
        base, n, gradient = self.base(face.is_free), self._x.size, face.project(gradient * self.scales)
        seeds = deque([gradient, self.random.standard_normal(n)])
        basis = np.empty((0, n))
        directions: list[FloatArray] = []
        changes: list[FloatArray] = []
        bends: list[Any] = []
        while (new := self._next(face, basis, seeds.popleft())) is not None and len(bends) < most:
            basis = np.vstack([basis, new])
            for direction, change, bend in zip(directions, changes, bends, strict=True):
                if abs(overlap := change @ new) < _MOST_TILT * abs(bend) * np.abs(new).max():
                    new = new - overlap / bend * direction
            new = new / np.copysign(np.abs(new).max(), new @ gradient)
            if not is_finite(change := self.change(base, new)):
                new = -new
                if not is_finite(change := self.change(base, new)):
                    return None
            directions.append(new)
            changes.append(change)
            bends.append(bend if abs(bend := new @ change) > self.blur(new) else 0.0)
            seeds.append(change)
        table = (np.reshape(rows, (len(bends), n)) for rows in (directions, changes))
        return Probes(self._x, self.scales, *table, np.array(bends), new is None)  # type: ignore[call-arg, arg-type]

    def _next(self, face: Face, basis: FloatArray, seed: FloatArray) -> FloatArray | None:
        """A unit vector on the face and across the basis; None if there is none."""
        for v in (seed, self.random.standard_normal(seed.size)):
            v = v / (np.abs(v).max() or 1.0)
            for _ in range(2):
                v = face.project(v - (basis @ v) @ basis)
            if (length := np.linalg.norm(v)) > _SPANNED:
                return v / length
        return None

    def blur(self, directions: FloatArray) -> FloatArray:
        """What rounding does to the curvature along them."""
        return np.abs(directions) @ (self.noise * self.scales) / self.reach

    def bends_in_units(self, probes: Probes) -> FloatArray:
        """The curvatures, for moves by a whole unit."""
        return probes.bends / np.abs(probes.directions * probes.scales / self.units).max(axis=1) ** 2

    def downward(self, probes: Probes, normals: Callable[[], FloatArray] | None = None) -> FloatArray | None:
        """The direction of the most negative curvature, in the user's variables, if that is beyond doubt.

        One that keeps to the positive side of the `normals` is preferred.
        """
        if not probes.bends.size:
            return None
        moves = probes.directions * probes.scales / self.units
        # A later probe has shed the stiff directions of the earlier ones, and so gives the more accurate product.
        products = np.tril(probes.changes @ probes.directions.T, -1)
        left, lengths, _ = np.linalg.svd(moves, full_matrices=False)
        kept = lengths > _SPANNED * lengths[0]
        mixes = left[:, kept] / lengths[kept]
        hessian = mixes.T @ (products + products.T + np.diag(probes.bends)) @ mixes
        values, vectors = np.linalg.eigh(hessian)
        mix = mixes @ vectors[:, 0]
        blur = np.abs(mix).sum() * (np.abs(mix) @ self.blur(probes.directions))
        stiffest = np.abs(values).max()
        if -values[0] <= max(blur, _FLAT * min(stiffest, 1.0), 1e4 * EPS * stiffest):
            return None
        axes = mixes.T @ moves * self.units
        if normals is not None and (walls := normals() @ axes.T).size:
            return _within(hessian, walls, vectors[:, 0]) @ axes
        return vectors[:, 0] @ axes

    def jumps(self, base: FloatArray, move: FloatArray, harmless: FloatArray, weights: FloatArray) -> bool:
        """Whether the gradient jumps within the move, by more than is harmless for each variable."""
        near, far = (np.abs(self.change(base, length * move, weights)) for length in (1, _WIDER))
        return bool(((2 * near > far) & (near > harmless * self.scales / self.reach)).any())


def _within(hessian: FloatArray, walls: FloatArray, lowest: FloatArray) -> FloatArray:
    """A v with walls @ v >= 0 along which the Hessian is negative, or zero if there is none."""
    lengths = np.linalg.norm(walls, axis=1)
    walls = walls[lengths > _SPANNED * lengths.max()]
    left, values, right = np.linalg.svd(walls / np.linalg.norm(walls, axis=1, keepdims=True))
    if values.size < len(walls) or (values < _SPANNED).any():  # no edges to search along: the solver will project it
        return lowest
    edges = np.vstack([left / values @ right[: values.size], right[values.size :]])
    reduced = edges @ hessian @ edges.T
    mix = negative_curvature(reduced.__matmul__, np.arange(len(edges)) < values.size, len(edges))
    return np.zeros(lowest.size) if mix is None else mix @ edges


def roughness(problem: Composite, here: Sample) -> FloatArray:
    """How much each callable's value is rounded, from second differences over steps too short for any curvature.

    Their median is blind to a single jump or kink.
    """
    step = _ROUGH_STEP * np.maximum(np.abs(here.x), problem.length * _LEAST_SCALE)
    step *= np.random.default_rng(0).uniform(0.5, 1, step.size) * np.where(here.x + 10 * step > problem.high, -1, 1)
    points = np.clip(here.x + np.arange(8)[:, None] * step, problem.low, problem.high)
    with np.errstate(all="ignore"):
        bends = np.abs(np.diff([problem.at(x).u for x in points], 2, axis=0))
    return np.nan_to_num(2 * np.median(bends, axis=0), nan=0.0, posinf=0.0) + np.finfo(float).tiny
