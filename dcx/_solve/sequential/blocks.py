"""The model of any problem: a graph in which the blocks stay exact, and each callable is replaced by its cuts.

The callables' values are variables of their own. A row ties each to its tangent at x. A convex one that is known to
have kinks gets a row for each of several tangents instead, and lies above them all.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._graph.calls import EPS
from dcx._graph.composite import Composite, Form, Proposal, Sample
from dcx._graph.model import Model
from dcx._graph.vector import Vector
from dcx._judge.face import Face
from dcx._solve.multipliers.solver import Options, ProgramSolver
from dcx._solve.sequential.curvature import Curvature

_FINER = 1e-2  # than the problem's tolerance, so that the model's errors do not pass for steps
_LEAST_PULL = 1e-6
_PROJECTIONS, _LONGEST_PROJECTION = 5, 1e-7  # of the size of x: a longer one comes from rows that nearly coincide


class BlockModel:
    def __init__(self, problem: Composite, tol: float) -> None:
        self._problem, self._tol = problem, tol * _FINER
        # The few dense rows of a large model's curvature would fill the matrix of a Newton step.
        self._prefers_cones = problem.is_flat and not problem.is_dense
        #: Earlier samples, whose tangents bound the values that take cuts.
        self.cuts: Sequence[Sample] = ()

    def step(self, here: Sample, curvature: Curvature, box: FloatArray) -> Proposal | None:
        """None if no point within the box was found that meets the model's constraints."""
        return self.solve(here, curvature.form(), box, self.cuts)

    def nearest(self, here: Sample, move: FloatArray, box: FloatArray, keeps_face: bool) -> Proposal | None:
        """The point nearest to x + move that meets the model's constraints.

        If it `keeps_face`, the objective presses it against those that hold x back.
        """
        model, rows, objective, _ = self._open(0)
        distance = model.sum_squares((model.x[: move.size] - (here.x + move)) * (1 / box)) * 0.5
        pull = np.nan_to_num(np.abs(self._problem.gradient(here)) * box, posinf=0.0).max()
        # Where the objective has no slope that a constraint could meet, it would only pull x back.
        push = np.abs(move / box).max() / pull if keeps_face and pull > _LEAST_PULL else 0.0
        return self._solve(here, model, rows, distance + objective * push, box, self.cuts, here.x + move)

    def restore(self, here: Sample, sizes: FloatArray, curvature: Curvature, box: FloatArray) -> Proposal | None:
        """With |excess of the stated rows / sizes| ** 2 / 2 for the objective."""
        form = curvature.form()
        model, rows, _, extra = self._open(sizes.size + form.width)
        slacks = extra[: sizes.size]
        rows += Vector.stack([slacks * sizes, Vector.constant(np.zeros(len(rows) - sizes.size))])
        objective = model.sum_squares(slacks) * 0.5 + _half(form, model, here.x, extra[sizes.size :])
        return self._solve(here, model, rows, objective, box, self.cuts, here.x)

    def solve(self, here: Sample, form: Form, box: FloatArray, cuts: Sequence[Sample]) -> Proposal | None:
        """With half this form added to the objective."""
        model, rows, objective, extra = self._open(form.width)
        return self._solve(here, model, rows, objective + _half(form, model, here.x, extra), box, cuts, here.x)

    @cached_property
    def _linear_rows(self) -> Any:
        rows = self._problem.rows
        is_linear = np.bincount(rows.rows, rows.columns >= self._problem.n, len(rows)) == 0
        return np.flatnonzero(is_linear & (np.arange(len(rows)) >= self._problem.n_stated))

    def _onto_bounds(self, x: FloatArray) -> FloatArray:
        """A variable within rounding of a bound goes onto it, since a root is far from zero even there."""
        problem = self._problem
        gap = 4 * EPS * problem.units(x)
        return np.where(x <= problem.low + gap, problem.low, np.where(x >= problem.high - gap, problem.high, x))

    def _onto_linear_rows(self, x: FloatArray) -> FloatArray:
        """The graph's solver meets them only to its tolerance. Variables that are on a bound stay there."""
        problem, chosen = self._problem, self._linear_rows
        normals, lower, upper = problem.rows_x[chosen], problem.lower[chosen], problem.upper[chosen]
        is_held = np.zeros(chosen.size, bool)
        for _ in range(_PROJECTIONS if chosen.size else 0):
            values = normals @ x
            if not (changes := np.clip(values, lower, upper) - values).any():
                break
            is_held |= changes != 0
            face = Face(normals[np.flatnonzero(is_held)], (problem.low < x) & (x < problem.high), np.ones(x.size))
            move = face.lift(changes[is_held])
            if np.abs(move).max() > _LONGEST_PROJECTION * max(np.abs(x).max(), 1.0):
                break
            x = np.clip(x + move, problem.low, problem.high)
        return x

    def _open(self, extra: int) -> tuple[Model, Vector, Vector, Vector]:
        """The atoms, the rows, the objective, and so many more variables."""
        problem = self._problem
        model, moved = problem.model.opened(extra)
        return model, moved(problem.rows), moved(problem.objective), Vector.of_columns(problem.n + problem.m, extra)

    def _solve(
        self,
        here: Sample,
        model: Model,
        rows: Vector,
        objective: Vector,
        box: FloatArray,
        cuts: Sequence[Sample],
        start: FloatArray,
    ) -> Proposal | None:
        problem = self._problem
        n, m = problem.n, problem.m
        model.low[:n], model.high[:n] = np.maximum(problem.low, here.x - box), np.minimum(problem.high, here.x + box)
        model.require(rows, problem.lower, problem.upper)
        is_cut = problem.takes_cuts if cuts else np.zeros(m, bool)
        outputs = [np.arange(m)] + [np.flatnonzero(is_cut)] * len(cuts)
        for sample, chosen in zip([here, *cuts], outputs, strict=True):
            slopes = sample.jacobian[chosen]
            tangent = Vector.of_matrix(slopes if isinstance(slopes, np.ndarray) else sparse.coo_array(slopes))
            # A cut above the value at x, as one of a function that is not convex may be, goes as far below it.
            error = here.u[chosen] - sample.u[chosen] - slopes @ (here.x - sample.x)
            limit = slopes @ here.x - here.u[chosen] + np.abs(error)
            model.require(tangent - Vector.of_columns(n, m)[chosen], np.where(is_cut[chosen], -np.inf, limit), limit)

        z = np.zeros(model.n)
        z[:n] = np.clip(start, model.low[:n], model.high[:n])
        z[n : n + m] = here.u + here.jacobian @ (z[:n] - here.x)
        program = model.finish(objective)._replace(stiffnesses=(1e3,))
        solver = ProgramSolver(program, problem.context, Options(self._tol, prefers_cones=self._prefers_cones))
        ruling = solver.solve(z)
        if ruling.status not in (Status.CONVERGED, Status.NUMERICAL_ERROR) or not ruling.standing.is_feasible:
            return None
        x, duals = ruling.z * program.units, np.nan_to_num(solver.judge.multipliers(ruling.duals))
        owners = np.concatenate(outputs)
        weights = np.bincount(owners, duals[len(rows) : len(rows) + owners.size], m).astype(float)
        weights = problem.cost_u if ruling.duals is None else weights
        end = problem.given(self._onto_bounds(self._onto_linear_rows(self._onto_bounds(x[:n]))), x[n : n + m])
        finding = ruling.finding
        return Proposal(end, duals[: len(rows)], weights, finding)


def _half(form: Form, model: Model, x: FloatArray, parts: Vector) -> Vector:
    """Half the form of the step from x. Its parts along the basis are variables, since a projection would be dense."""
    step, total = model.x[: x.size] - x, Vector.constant(0.0)
    if form.basis is not None:
        scaled = step * (1 / form.scales)  # type: ignore[operator]
        if form.width:
            model.require(parts - scaled.mapped(form.basis.T), 0.0, 0.0, reported=False)
            scaled -= parts.mapped(form.basis)
        total += model.sum_squares(scaled) * (form.rest / 2)
    for sign in (1, -1):
        if (form.signs == sign).any():
            total += model.sum_squares(step.mapped(form.rows[form.signs == sign])) * (sign / 2)
    return total
