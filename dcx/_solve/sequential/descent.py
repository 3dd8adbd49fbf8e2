"""One solve: a step from the model, a search along it, and what the step teaches of the curvature.

The search is on Powell's merit function (1978): the objective, plus each row's excess times a penalty that follows its
multiplier. Where the model's constraints cannot be met, Levenberg-Marquardt steps lower the excess first.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._graph.calls import EPS, Scheme, is_finite
from dcx._graph.composite import Composite, Proposal, Sample
from dcx._judge.probes import Probes
from dcx._judge.report import FAILURE
from dcx._judge.sampled import PROBES, SampledJudge, Verdict
from dcx._solve.sequential.blocks import BlockModel
from dcx._solve.sequential.curvature import Curvature, RecentCurvature, WholeCurvature
from dcx._solve.sequential.dense import DenseModel

_ARMIJO = 1e-4
_NEAR = 1e-4  # in units: from here, one Newton step on measured curvature usually ends the solve
_FIRST_RADIUS, _GROWTH = 10.0, 10.0  # of the box about x, in units
_MARGIN = 1.5  # of a penalty over its multiplier
_MOST_TRIALS = 20  # of one search
_MOST_STALLS, _MOST_IDLE = 4, 12
_MOST_RETREATS, _MOST_KICKS = 2, 3
_MOST_CUTS = 40
_ESCAPES = (1.0, 0.1, 1e-2, 1e-3)  # in units
_FAR = 1e13  # times the start's size


class Outcome(NamedTuple):
    here: Sample
    status: int
    finding: int = Finding.UNKNOWN
    multipliers: FloatArray | None = None


class _Ended(Exception):
    """A limit was reached, or the observer said to stop."""


class Descent:
    """`observer` is told the point, its value and the number of iterations."""

    here: Sample
    _damping: Any

    def __init__(
        self, problem: Composite, tol: float, maxiter: int, observer: Callable[[FloatArray, float, int], None] | None
    ) -> None:
        self._problem, self._maxiter, self._observer = problem, maxiter, observer
        self.judge = SampledJudge(problem, tol)
        self._blocks = BlockModel(problem, tol)
        self.model: Any = DenseModel(problem) if problem.is_flat and problem.is_dense else self._blocks
        self.nit, self._has_cuts, self._caution = 0, False, 1.0
        self._recent: deque[Sample] = deque(maxlen=_MOST_CUTS)
        self._random = np.random.default_rng(0)

    def run(self, x0: FloatArray) -> Outcome:
        """From a point that meets the bounds and the linear rows."""
        start = self._problem.at(x0)
        if not (self.begin(start) or self._enter_domain(start)):
            return Outcome(start, BAD_START)
        self._start, self._far = self.here, _FAR * max(np.abs(x0).max(), 1.0)
        try:
            self._show()
            outcome = self._descend()
            # Penalties that are too low let the steps cross to a worse valley, or to one that is infeasible.
            for _ in range(_MOST_RETREATS):
                if not self._is_worse_than_best(outcome):
                    break
                self._caution *= 10
                self.here = self._best
                outcome = self._descend()
        except _Ended as ended:
            return Outcome(self._best, ended.args[0])
        if self._is_worse_than_best(outcome):
            return Outcome(self._best, Status.NUMERICAL_ERROR, Finding.DESCENDS)
        return outcome

    def begin(self, start: Sample) -> bool:
        """Stand at a sample. False if its values or derivatives are not finite."""
        if not start.is_finite or (here := self._problem.with_jacobian(start)) is None:
            return False
        self.here = self._best = here
        self._best_violation = self.judge.violation(here)
        self._reset()
        return True

    def _enter_domain(self, start: Sample) -> bool:
        """A start may lie outside the domain of a block. The model keeps to that, so its solution is a better one."""
        if self._problem.is_flat or not is_finite(start.u) or (here := self._problem.with_jacobian(start)) is None:
            return False
        self.here = here
        self._reset()
        step = self.model.step(here, self.curvature, np.full(here.x.size, np.inf))
        return step is not None and self.begin(self._problem.at(step.end.x))

    def _reset(self) -> None:
        """Forget the curvature and the penalties. The first step will be about a unit long."""
        problem, here = self._problem, self.here
        scales = np.maximum(problem.units(here.x), np.abs(here.x))
        slopes = np.nan_to_num(problem.gradient(here), posinf=0.0, neginf=0.0)
        level = np.abs(slopes * scales)[problem.low < problem.high].max(initial=0.0) or 1.0
        kind = WholeCurvature if problem.is_dense else RecentCurvature
        self.curvature: Curvature = kind(scales, level * self._caution)
        self._radius, self._penalties = _FIRST_RADIUS / self._caution**2, np.zeros(here.rows.size)

    def _is_worse_than_best(self, outcome: Outcome) -> bool:
        if self._best_violation > 1 or outcome.status == Status.UNBOUNDED:
            return False
        if outcome.status == Status.CONSTRAINTS_NOT_MET:
            return True
        slack = 10 * self._penalties @ self.judge.allowances(self._best) + self._noise(self._best)
        return bool(outcome.here.value > self._best.value + slack + self.judge.share * max(abs(self._best.value), 1e-7))

    def _descend(self) -> Outcome:
        problem = self._problem
        self._reset()
        stalls = idle = kicks = 0
        least, self._damping = np.inf, None
        while True:
            self._check_limits()
            here = self.here
            if np.abs(here.x).max() > self._far or here.value < -1e150:
                return self._fall()
            step = self.model.step(here, self.curvature, self._box())
            if step is None:
                self._check_limits()
                if self.judge.violation(here) <= 1:  # only rounding stands in the way
                    step = self.model.step(self._on_limits(here), self.curvature, self._box())
                elif self._restore() or self._kick(kicks := kicks + 1):
                    continue
                else:
                    return Outcome(self._best, Status.CONSTRAINTS_NOT_MET)
            self._damping = None
            if step is not None:
                size = self._size(step)
                if self._is_near(step):
                    if self.judge.tol < _NEAR and self._sharpen():
                        continue
                    verdict = self.ask(step, lenient=False)
                    if self._escapes(verdict):
                        continue
                    if verdict.finding < FAILURE:
                        return Outcome(here, Status.CONVERGED, verdict.finding, verdict.multipliers)
                    if verdict.finding == Finding.HIDDEN_KINK and self._turn_to_cuts():
                        continue
                    if self._absorbs(verdict.probes):
                        continue
                if self._search(step):
                    gains = self._merit(self.here) < self._merit(here) - 1e3 * self._noise(here)
                    idle, least = (
                        (0, size) if size < least / 2 or (gains and size > self.judge.tol) else (idle + 1, least)
                    )
                    if idle <= _MOST_IDLE + 2 * self._has_cuts * problem.n:
                        continue
            idle, least = 0, np.inf
            if self._sharpen():
                continue
            stalls += 1
            if step is None:
                verdict = Verdict(Finding.DEGENERATE)
            elif self.here is not here and (later := self.model.step(self.here, self.curvature, self._box())):
                verdict = self.ask(later, lenient=True)
            else:
                verdict = self.ask(step, lenient=True)
            if self._escapes(verdict):
                stalls -= verdict.finding < FAILURE
                if stalls <= 4 * _MOST_STALLS:
                    continue
            elif verdict.finding < FAILURE:
                return Outcome(self.here, Status.CONVERGED, verdict.finding, verdict.multipliers)
            if (verdict.finding == Finding.HIDDEN_KINK or stalls > 1) and self._turn_to_cuts():
                stalls = 0
            elif stalls >= _MOST_STALLS:
                if self._best_violation > 1:
                    return Outcome(self._best, Status.CONSTRAINTS_NOT_MET)
                is_met = self.judge.violation(self.here) <= 1
                return Outcome(self.here if is_met else self._best, Status.NUMERICAL_ERROR, verdict.finding)
            else:
                self._recover(verdict, stalls)

    def _recover(self, verdict: Verdict, stalls: int) -> None:
        """After a stall, each time in another way."""
        if self.judge.violation(self.here) > 1:
            self._restore()
        if stalls > 1:
            self._reset()
        if stalls > 2:  # variables may be far smaller than they were taken to be
            self._problem.length *= 1e-3
            self.judge.forget()
            self.here = self._problem.with_jacobian(self.here) or self.here
        self._absorbs(verdict.probes)

    def _on_limits(self, here: Sample) -> Sample:
        return here._replace(rows=np.clip(here.rows, self._problem.lower, self._problem.upper))

    def _box(self) -> FloatArray:
        return self._radius * np.maximum(self._problem.units(self.here.x), np.abs(self.here.x))

    def _size(self, step: Proposal) -> float:
        return float((np.abs(step.end.x - self.here.x) / self._problem.units(self.here.x)).max())

    def _is_near(self, step: Proposal) -> bool:
        """Whether the judge is worth asking. Where it can measure all the curvature, that also speeds the end."""
        problem, end = self._problem, step.end
        self.judge.most_probes = max(PROBES, self.nit // 3)
        free = np.count_nonzero((problem.low < end.x) & (end.x < problem.high))
        free -= np.count_nonzero(step.multipliers) if problem.is_flat else 0
        is_measured = free <= self.judge.most_probes and self.model is not self._blocks
        return self._size(step) <= (max(_NEAR, self.judge.tol) if is_measured else self.judge.share)

    def _sharpen(self) -> bool:
        """Turn to central differences. False if there is nothing to gain."""
        problem = self._problem
        if problem.is_exact or problem.scheme is Scheme.CENTRAL:
            return False
        problem.scheme = Scheme.CENTRAL
        self.here = problem.with_jacobian(self.here) or self.here
        return True

    def ask(self, step: Proposal, lenient: bool) -> Verdict:
        if self._problem.is_flat and not self._has_cuts:
            verdict = self.judge.on_face(self.here, step, lenient)
        else:
            verdict = self.judge.on_program(self.here, step, lenient, self._blocks.solve, self._blocks.cuts)
        return verdict

    def examine(self) -> tuple[Verdict, list[FloatArray]]:
        """The verdict where the solver stands, and the directions that may descend from there."""
        here = self.here = self._on_limits(self.here)
        self.curvature.multiply(1 / (10 * self.judge.share))  # so that the step meets only the active constraints
        if (step := self.model.step(here, self.curvature, self._box())) is None:
            return Verdict(Finding.DEGENERATE), []
        self._raise_penalties(step)
        verdict = self.ask(step, lenient=True)
        if verdict.finding >= FAILURE and verdict.probes is not None and self._problem.is_flat:
            self._reset()
            self._absorbs(verdict.probes)
            if (newton := self.model.step(here, self.curvature, self._box())) is not None:
                self._raise_penalties(newton)
                if (second := self.ask(newton, lenient=True)).finding < FAILURE:
                    return second, []
                return verdict, _given(step.end.x - here.x, newton.end.x - here.x, verdict.direction)
        return verdict, _given(step.end.x - here.x, verdict.direction)

    def _absorbs(self, probes: Probes | None) -> bool:
        if probes is None or not probes.bends.size or self._has_cuts:
            return False
        for direction, change, bend in zip(probes.directions, probes.changes, probes.bends, strict=True):
            self.curvature.learn(direction * probes.scales, change / probes.scales, 0.0 if bend > 0 else 1e-2)
        return True

    def _merit(self, sample: Sample) -> float:
        return sample.value + float(self._penalties @ sample.excess) if sample.is_finite else np.inf

    def _noise(self, here: Sample) -> float:
        """Of the merit function, as far as its terms are known."""
        problem = self._problem
        weights = np.abs(problem.cost_u) + self._penalties @ abs(problem.rows_u)
        terms = abs(here.value) + self._penalties @ np.abs(here.rows)
        return 4 * EPS * float(terms + weights @ (np.abs(here.u) + abs(here.jacobian) @ np.abs(here.x)))

    def _raise_penalties(self, step: Proposal) -> None:
        wanted = _MARGIN * self._caution * np.abs(step.multipliers)
        kept = self._penalties if self._caution > 1 else (self._penalties + wanted) / 2
        self._penalties = np.maximum(wanted, kept)

    def _search(self, step: Proposal) -> bool:
        """Move along the step. False if no lower point is found."""
        problem, here = self._problem, self.here
        self._raise_penalties(step)
        move, merit, noise, size = step.end.x - here.x, self._merit(here), self._noise(here), self._size(step)
        fall, t = max(merit - self._merit(step.end), 0.0), 1.0
        if self._has_cuts:
            return self._try_cut(step, fall)
        for count in range(_MOST_TRIALS):
            x = step.end.x if t == 1 else np.clip(here.x + t * move, problem.low, problem.high)
            if (x == here.x).all():
                break
            trial = problem.at(x)
            rise = self._merit(trial) - merit
            is_lower = rise < -_ARMIJO * t * fall
            if not is_lower and count == 0 and trial.is_finite:
                if size <= _NEAR / 10 or fall <= 1e2 * noise:
                    is_lower = self._flattens(step, trial)
                elif self._merit(trial._replace(excess=step.end.excess)) - merit < 0.5 * rise:
                    bent = self._corrected(trial, move)
                    if is_lower := bent is not None and self._merit(bent) - merit < -_ARMIJO * fall:
                        trial = bent or trial
            if is_lower and self._move(trial):
                self.curvature.learn(trial.x - here.x, step.weights @ (self.here.jacobian - here.jacobian))
                used = (np.abs(move) / self._box_at(here)).max()
                self._radius = (
                    self._radius * max(1, _GROWTH * used)
                    if t == 1
                    else min(self._radius, max(10 * t * used * self._radius, 1e-3))
                )
                return True
            if t * fall <= noise and t * size <= _NEAR:
                break
            self._check_limits()
            t *= min(max(t * fall / (2 * (rise + t * fall)), 0.1), 0.5) if 0 < rise + t * fall < np.inf else 0.1
        return False

    def _box_at(self, here: Sample) -> FloatArray:
        return self._radius * np.maximum(self._problem.units(here.x), np.abs(here.x))

    def _flattens(self, step: Proposal, trial: Sample) -> bool:
        """Whether the Lagrangian's slope along a step shrinks. That shows progress too small for values to show."""
        if (there := self._problem.with_jacobian(trial)) is None:
            return False
        move = trial.x - self.here.x
        bend = step.weights @ (there.jacobian - self.here.jacobian) @ move
        expected = move @ self.curvature.times(move)
        restores = trial.maxcv < self.here.maxcv / 2
        return bool(0 < bend < 1.9 * expected) or restores

    def _corrected(self, trial: Sample, move: FloatArray) -> Sample | None:
        """The step again, from a model that knows how the callables bend along it: the second-order correction."""
        problem, here = self._problem, self.here
        bent = problem.given(here.x, trial.u - here.jacobian @ move)._replace(jacobian=here.jacobian)
        again = self.model.step(bent, self.curvature, self._box()) if bent.is_finite else None
        if again is None or np.linalg.norm((again.end.x - trial.x) / self._box()) > 0.7 * np.linalg.norm(
            move / self._box()
        ):
            return None
        return problem.at(again.end.x)

    def _move(self, trial: Sample) -> bool:
        """Go to a sample, unless its derivatives are not finite."""
        if not trial.is_finite or (there := self._problem.with_jacobian(trial)) is None:
            return False
        self._recent.append(self.here)
        self.here, best = there, self._best
        if self._best_violation > 1 or there.value < best.value:
            violation = self.judge.violation(there)
            if violation <= 1 or (self._best_violation > 1 and there.maxcv < best.maxcv):
                self._best, self._best_violation = there, violation
        if self._has_cuts:
            self._blocks.cuts = list(self._recent)
        self.nit += 1
        self._show()
        return True

    def _show(self) -> None:
        try:
            if self._observer is not None:
                self._observer(self.here.x.copy(), self.here.value, self.nit)
        except StopIteration:
            raise _Ended(Status.STOPPED_BY_CALLBACK) from None

    def _check_limits(self) -> None:
        if not self._problem.context.resume():
            raise _Ended(Status.TIME_LIMIT)
        if self.nit >= self._maxiter:
            raise _Ended(Status.ITERATION_LIMIT)

    def _restore(self) -> bool:
        """One step that lowers the squared excess of the rows. False at a stationary point of that."""
        problem, here = self._problem, self.here
        if not (count := problem.n_stated):
            return False
        scales = np.maximum(problem.units(here.x), np.abs(here.x))
        if self._damping is None:
            speeds = (
                abs(problem.normals(here)) @ scales if problem.is_flat else self.judge.allowances(here) / self.judge.tol
            )
            self._sizes = np.maximum(speeds, here.excess)[:count]
            self._sizes[self._sizes == 0] = 1.0
            self._damping = float(np.linalg.norm(here.excess[:count] / self._sizes)) / 4 or 1.0

        def squares(sample: Sample) -> float:
            with np.errstate(over="ignore"):
                return float(np.sum((sample.excess[:count] / self._sizes) ** 2)) if sample.is_finite else np.inf

        before = squares(here)
        for _ in range(_MOST_TRIALS):
            step = self.model.restore(here, self._sizes, scales / self._damping)
            if step is not None:
                if (fall := before - squares(step.end)) <= 1e-7 * before and not here.excess[count:].any():
                    if self._damping < 1e-3 * np.sqrt(before) or _ > 0:
                        break
                    self._damping = 1e-4 * np.sqrt(before)
                    continue
                trial = problem.at(step.end.x)
                gain = before - squares(trial)
                if (
                    gain > _ARMIJO * fall or trial.excess[count:].sum() < here.excess[count:].sum() / 2 > 1e-9
                ) and self._move(trial):
                    self._damping *= 0.25 if gain > 0.75 * fall else 1.0 if gain > 0.25 * fall else 2.0
                    self._radius = max(self._radius, 2 * (np.abs(trial.x - here.x) / scales).max())
                    return True
            self._damping *= 4
            self._check_limits()
        return self._sharpen()

    def _kick(self, count: int) -> bool:
        """Leave a point at which the excess is stationary, as it is where a constraint has no gradient."""
        problem, here = self._problem, self.here
        scales = np.maximum(problem.units(here.x), np.abs(here.x))
        if count > _MOST_KICKS:
            return False
        move = 10.0 ** (count - _MOST_KICKS) * scales * self._random.standard_normal(problem.n)
        move = np.where((problem.low <= here.x + move) & (here.x + move <= problem.high), move, -move)
        stated = np.arange(here.rows.size) < problem.n_stated
        x = np.clip(here.x + move, problem.low, problem.high)
        if not stated.all():
            step = self.model.restore(
                problem.predicted(here, x)._replace(jacobian=here.jacobian),
                np.full(problem.n_stated, 1e6 * (1 + here.maxcv)),
                scales,
            )
            if step is None:
                return False
            x = step.end.x
        self._damping = None
        is_moved = self._move(problem.at(x))
        self._reset()
        return is_moved

    def lower_along(self, direction: FloatArray, lengths: tuple[float, ...] = _ESCAPES) -> Sample | None:
        """A point that is clearly lower, by the merit function, on either side."""
        problem, here = self._problem, self.here
        units = problem.units(here.x)
        direction = direction / np.abs(direction / units).max()
        goal = self._merit(here) - 1e2 * self._noise(here) - self._penalties @ self.judge.allowances(here) * 1e-2
        for length in lengths:
            for move in (length * direction, -length * direction):
                if (near := self.model.nearest(here, move, 2 * length * units)) is None:
                    continue
                if np.abs((move := near.end.x - here.x) / units).max() < length / 100:
                    continue
                trial = problem.at(near.end.x)
                for _ in range(2):
                    if not trial.is_finite or self._merit(trial) < goal or not self._penalties @ trial.excess > 0:
                        break
                    bent = problem.given(here.x, trial.u - here.jacobian @ (trial.x - here.x))
                    near = self.model.nearest(bent._replace(jacobian=here.jacobian), move, 2 * length * units)
                    if near is None:
                        break
                    trial = problem.at(near.end.x)
                if self._merit(trial) < goal:
                    return trial
        return None

    def _escapes(self, verdict: Verdict) -> bool:
        """Follow the direction of a verdict, if it leads lower."""
        if verdict.direction is None or not verdict.direction.any():
            return False
        if self._has_cuts:
            return self._sample_along(verdict.direction)
        if verdict.multipliers is not None:
            self._penalties = np.maximum(self._penalties, _MARGIN * np.abs(verdict.multipliers))
        if (trial := self.lower_along(verdict.direction)) is None or not self._move(trial):
            return False
        self._reset()
        return True

    def _turn_to_cuts(self) -> bool:
        if self._has_cuts or not self._problem.takes_cuts.any():
            return False
        self._has_cuts, self.model, self._blocks.cuts = True, self._blocks, list(self._recent) or [self.here]
        self.judge.forget()
        self._reset()
        return True

    def _add_cut(self, trial: Sample) -> bool:
        if not trial.is_finite or (there := self._problem.with_jacobian(trial)) is None:
            return False
        self._recent.append(there)
        self._blocks.cuts = list(self._recent)
        self.nit += 1
        self._show()
        return True

    def _try_cut(self, step: Proposal, fall: float) -> bool:
        """A step of the proximal bundle method. If it fails, its cut mends the model."""
        here, trial = self.here, self._problem.at(step.end.x)
        gain = self._merit(here) - self._merit(trial)
        if gain > 0.1 * fall and self._move(trial):
            self.curvature.multiply(0.3 if gain > 0.7 * fall else 1.0)
            return True
        self.curvature.multiply(4.0 if not trial.is_finite else 1.5 if gain < -fall else 1.0)
        return self._add_cut(trial) or not trial.is_finite

    def _sample_along(self, direction: FloatArray) -> bool:
        """Take the cut that the judge's model lacks, from so near that it counts as one at x."""
        problem, here = self._problem, self.here
        move = 5 * self.judge.share * direction / np.abs(direction / problem.units(here.x)).max()
        trial = problem.at(np.clip(here.x + move, problem.low, problem.high))
        if any((trial.x == sample.x).all() for sample in self._recent):
            return False
        if self._merit(trial) < self._merit(here) - self._noise(here):
            self.curvature.multiply(0.1)
            return self._move(trial)
        return self._add_cut(trial)

    def _fall(self) -> Outcome:
        if self.judge.violation(self.here) <= 1 and self.here.value < self._start.value:
            return Outcome(self.here, Status.UNBOUNDED)
        return Outcome(self._best, Status.NUMERICAL_ERROR, Finding.FALL_NOT_CONFIRMED)


def _given(*directions: FloatArray | None) -> list[FloatArray]:
    return [direction for direction in directions if direction is not None and direction.any()]
