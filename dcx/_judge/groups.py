"""The judge of a problem without constraints whose only kinks in g are the norms of groups of coordinates.

Where the rest is smooth, x is d-stationary if the rest's gradient is balanced on each group by a subgradient of that
group's norm. That takes one gradient, where making a graph for the judge of programs would take longer than the solve.
"""

from typing import NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.objectives.blocks.expression import Expression
from dcx._graph.vector import Indices

_WIDER = 8  # over a step this many times longer, a smooth change of the gradient grows and a jump does not


class Groups(NamedTuple):
    """`weight` times the sum of the norms of the runs of x[order], which have these sizes."""

    order: Indices
    sizes: Indices
    weight: float


class Balance(NamedTuple):
    value: float
    norms: FloatArray  # of each group
    pulls: FloatArray  # on each group: the length of its least subgradient
    finding: int  # UNBALANCED while a group is pulled, and UNKNOWN at a kink of the rest


def group_norms(x: FloatArray, firsts: Indices) -> FloatArray:
    """Those of the runs that begin at `firsts`."""
    return np.sqrt(np.add.reduceat(x * x, firsts))


class GroupJudge:
    """One thread's judge of `rest` plus the groups' norms."""

    def __init__(self, groups: Groups, rest: Expression, is_smooth: bool, tol: float) -> None:
        self._groups, self._rest, self._is_smooth, self._tol = groups, rest, is_smooth, tol
        self._firsts = np.cumsum(groups.sizes) - groups.sizes

    def weigh(self, x: FloatArray) -> Balance:
        (order, sizes, weight), gradient = self._groups, np.empty(x.size)
        norms = group_norms(x[order], self._firsts)
        value = self._rest.value_and_gradient(x, gradient) + weight * norms.sum()
        forces = gradient[order] + x[order] * np.repeat(weight / np.where(norms > 0, norms, 1), sizes)
        pulls = np.maximum(group_norms(forces, self._firsts) - weight * (norms == 0), 0)
        if not np.isfinite(value + pulls.sum()):
            finding = Finding.NOT_FINITE
        elif pulls.max() > self._tol * weight:
            finding = Finding.UNBALANCED
        else:
            finding = Finding.D_STATIONARY if self._is_smooth or not self._bends(x, gradient) else Finding.UNKNOWN
        return Balance(float(value), norms, pulls, finding)

    def _bends(self, x: FloatArray, gradient: FloatArray) -> bool:
        """A kink within the resolution shows as a jump of the gradient along a direction in general position."""
        step = self._tol * min(np.abs(x).max() or 1.0, 1.0) * np.random.default_rng(0).standard_normal(x.size)
        ahead, behind, farther = np.empty((3, x.size))
        for t, out in ((1, ahead), (-1, behind), (_WIDER, farther)):
            self._rest.value_and_gradient(x + t * step, out)
        jump = np.abs(ahead - behind).max()
        return not jump <= max(0.5 * np.abs(farther - gradient).max(), self._tol * self._groups.weight)
