"""The judge of problems with callables. What it knows of them is sampled: their values and slopes at and near x.

Each row and each variable is judged by its own terms. A row is met within what the resolutions of its variables move
it by. The Lagrangian's gradient is balanced where it is a small share of the terms that were summed, or where measured
curvature puts its zero within the resolution. A solver's estimate of curvature counts for nothing.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.judge.survey import Survey, is_told_from_rounding
from dcx._graph.calls import EPS, is_finite
from dcx._graph.composite import Composite, Form, Proposal, Sample, resolutions
from dcx._judge.face import Face
from dcx._judge.probes import Prober, Probes, roughness
from dcx._judge.report import FAILURE

_SHARE = 10.0  # in tolerances: of the terms on a variable that may be left over, and of its resolution
_FINEST_TOL = 1e-13
_ROUNDING = 16 * EPS
_POLISH = 1e-2  # of a row's allowance, which is asked of a solver that still makes progress
_LEAST_TYPICAL = 1e-4  # size of a variable that is zero, where all others are too
#: Probes that are always allowed. A solver that has made many calls may allow more.
PROBES, _MOST_PROBES = 9, 100
_NEARBY = 1e-2  # in units: so far from where it was measured, curvature is used again, once a probe has confirmed it
_CHECK, _INWARD, _INWARD_OVER_DIFFERENCES = 0.25, 1e-3, 0.05  # in probe lengths
_JUMP_OVER_DIFFERENCES = 1e-3  # of the terms, which is too small to tell from a smooth change
_DROWNED = 1e-3  # noise beyond this share of every slope and curvature hides them
_DEGENERATE = 1e9  # rows that pull this many times harder than the objective only cancel each other
_NOT_CONVEX = 1e4  # roundings, by which a tangent may lie above a value
_LARGE = 1e3  # terms beyond this excuse no more, while a solver still makes progress
_SAME_CUT = 100.0  # in tolerances: subgradients from so near count as those at x


class Verdict(NamedTuple):
    finding: int
    multipliers: FloatArray | None = None
    #: To be tried both ways, before the finding stands: along negative curvature, or across a kink.
    direction: FloatArray | None = None
    #: Curvature that was measured for this verdict, which a solver may learn from.
    probes: Probes | None = None


#: Solves the problem at a sample with the callables linearised, or replaced by their cuts at other samples, plus half
#: a quadratic form, within a box about x. The proposal holds what the judge of programs finds of that model's end.
ModelSolver = Callable[[Sample, Form, FloatArray, Sequence[Sample]], Proposal | None]


class SampledJudge:
    """The judge of one solve.

    It is `lenient` with a solver that can get no further. Rounding then explains more, and its bounds on absolute
    sizes are lifted; those only keep a solver going while a large term may hide a small one.
    """

    def __init__(self, problem: Composite, tol: float) -> None:
        self._problem, self.tol = problem, max(tol, _FINEST_TOL)
        self.share = min(_SHARE * self.tol, 0.1)
        self.most_probes = PROBES
        #: A fall that does not count.
        self.least_fall = 0.0
        self._least_excess: FloatArray | float = 0.0
        #: The largest curvature that was measured last, in units.
        self.stiffest = 0.0
        self._survey = None if problem.is_flat else Survey(problem.graph, self.tol)
        self._kept: tuple[bytes, Probes] | None = None

    def begin(self, start: Sample) -> None:
        """Take the sizes of the objective and the rows from the start. Their slopes may all vanish at the end."""
        problem = self._problem
        slopes = np.nan_to_num(problem.gradient(start), posinf=0.0, neginf=0.0) * (problem.low < problem.high)
        self.least_fall = self.share**2 * min(float(np.abs(slopes * problem.units(start.x)).max()), 1.0)
        if problem.is_flat:
            self._least_excess = self.share**2 * np.minimum(abs(problem.normals(start)) @ problem.units(start.x), 1.0)

    @property
    def least_pull(self) -> float:
        """A whole gradient below this, in units, has vanished. Differences locate its zero less well."""
        return self.stiffest * (self.share**2 if self._problem.is_exact else _SHARE * self.share)

    def forget(self) -> None:
        self._kept = None

    def allowances(self, here: Sample) -> FloatArray:
        """By how much each row may miss its limits."""
        problem, radii = self._problem, self.tol * resolutions(here.x)
        blur = radii + _ROUNDING * np.abs(here.x)
        if self._survey is None:
            sizes = abs(problem.normals(here))
            own = sizes @ blur + _ROUNDING * (problem.sizes_u @ np.abs(here.u))
        else:
            sizes = problem.sizes_u @ abs(here.jacobian)
            self._survey(np.concatenate([here.x, here.u]))
            own = sizes @ blur + self._survey.reaches[problem.arguments]
        # Terms that should be zero have no size of their own, so a row also gets the resolution of its smallest slope.
        if isinstance(sizes, np.ndarray):
            least = sizes.min(axis=1, where=sizes > 0, initial=np.inf)
        else:
            least, entries = np.full(own.size, np.inf), sizes.tocoo()
            np.minimum.at(least, entries.row[entries.data > 0], entries.data[entries.data > 0])
        typical = min(max(np.abs(here.x).max(), _LEAST_TYPICAL), 1.0)
        own += self.tol * np.minimum(np.where(least < np.inf, least, 0.0) * typical, _POLISH)
        if not problem.is_exact:  # differences cannot tell the slopes of fixed variables, which count as 1
            own += (problem.sizes_u @ problem.is_differenced) * radii[problem.low == problem.high].sum()
        return own + self._least_excess

    def violation(self, here: Sample) -> float:
        """The largest excess of a row, in allowances."""
        if not (is_broken := here.excess > 0).any():
            return 0.0
        with np.errstate(divide="ignore", over="ignore"):
            return float((here.excess[is_broken] / self.allowances(here)[is_broken]).max())

    def _probes(self, prober: Prober, face: Face, key: bytes, here: Sample, gradient: FloatArray) -> Probes | None:
        """Those that are kept, if they were taken nearby on the same face, and otherwise new ones."""
        if self._kept is not None and self._kept[0] == key:
            kept = self._kept[1]
            if (np.abs(kept.x - here.x) <= max(_NEARBY, self.share) * prober.units).all():
                ratios = kept.scales / prober.scales
                lengths = np.abs(kept.directions * ratios).max(axis=1)[:, None]
                return kept._replace(
                    scales=prober.scales,
                    directions=kept.directions * ratios / lengths,
                    changes=kept.changes / ratios / lengths,
                    bends=kept.bends / lengths[:, 0] ** 2,
                )
        probes = prober.measure(face, gradient, self.most_probes)
        self._kept = None if probes is None else (key, probes)
        return probes

    def on_face(self, here: Sample, evidence: Proposal, lenient: bool) -> Verdict:
        """For a flat problem. The evidence says which rows and bounds hold x back."""
        return self._ruled(partial(self._on_face, here, evidence, lenient), here, lenient)

    def _ruled(self, rule: Callable[[], Verdict], here: Sample, lenient: bool) -> Verdict:
        verdict = self._persisting(rule, here, lenient)
        if verdict.finding < FAILURE and self._is_lost_in_rounding(here):
            return Verdict(Finding.LOST_IN_ROUNDING)
        return verdict

    def _is_lost_in_rounding(self, here: Sample) -> bool:
        """Whether the callables cancel in the objective, so that neither its value nor its variation has digits."""
        problem = self._problem
        magnitude = float(np.abs(problem.cost_u) @ np.abs(here.u))
        if is_told_from_rounding(here.value, 0.0, magnitude):
            return False
        beside = _on_both_sides(problem, here, np.minimum(problem.units(here.x), 1.0))
        return not any(is_told_from_rounding(here.value, other.value - here.value, magnitude) for other in beside)

    def _persisting(self, rule: Callable[[], Verdict], here: Sample, lenient: bool) -> Verdict:
        """Before the last word is no, measure more of the curvature, and then the rounding."""
        verdict, problem = rule(), self._problem
        if not lenient or verdict.finding != Finding.DESCENDS:
            return verdict
        if self._kept is not None and not self._kept[1].is_complete and self.most_probes < _MOST_PROBES:
            self._kept, self.most_probes = None, _MOST_PROBES
            verdict = rule()
        if verdict.finding == Finding.DESCENDS and not problem.roughness.any():
            problem.roughness = roughness(problem, here)
            return again if (again := rule()).finding != Finding.DESCENDS else verdict
        return verdict

    def _on_face(self, here: Sample, evidence: Proposal, lenient: bool) -> Verdict:
        test, before = _FaceTest(self, here, evidence, lenient), self._kept
        if (probes := self._probes(test.prober, test.face, test.key, here, test.gradient)) is None:
            return Verdict(Finding.NOT_FINITE)
        if self._kept is not before:
            # Where the whole gradient vanishes, only the curvature shows that a multiplier is no more than rounding.
            self.stiffest = float(np.abs(test.prober.bends_in_units(probes)).max(initial=0.0))
            if test.pull < self.least_pull and _FaceTest(self, here, evidence, lenient).key != test.key:
                test = _FaceTest(self, here, evidence, lenient)
                if (probes := self._probes(test.prober, test.face, test.key, here, test.gradient)) is None:
                    return Verdict(Finding.NOT_FINITE)
        verdict = test.run(probes)
        if self._kept is not before:
            return verdict._replace(probes=probes)
        if verdict.finding != Finding.D_STATIONARY and (lenient or test.is_outdated) and (probes.x != here.x).any():
            self.forget()
            return self._on_face(here, evidence, lenient)
        return verdict

    def on_program(
        self, here: Sample, evidence: Proposal, lenient: bool, solve: ModelSolver, cuts: Sequence[Sample]
    ) -> Verdict:
        """For any problem. With the measured curvature in it, the model must be stationary within the resolution."""
        return self._ruled(partial(self._on_program, here, evidence, lenient, solve, cuts), here, lenient)

    def _on_program(
        self, here: Sample, evidence: Proposal, lenient: bool, solve: ModelSolver, cuts: Sequence[Sample]
    ) -> Verdict:
        problem, before, all_cuts = self._problem, self._kept, cuts
        weights = evidence.weights * ~problem.takes_cuts if cuts else evidence.weights
        terms = np.abs(weights) @ abs(here.jacobian)
        prober = Prober(problem, here, weights, terms)
        here, is_steep = _with_inner_slopes(problem, here, weights, prober)
        terms = np.abs(weights) @ abs(here.jacobian)
        face = Face(np.empty((0, problem.n)), (problem.low < problem.high) & ~is_steep, prober.scales)
        if lenient and before is not None and (before[1].x != here.x).any():
            self.forget()
        if (
            probes := self._probes(
                prober, face, (weights != 0).tobytes() + is_steep.tobytes(), here, weights @ here.jacobian
            )
        ) is None:
            return Verdict(Finding.NOT_FINITE)
        fresh = None if self._kept is before else probes
        if cuts and not self._looks_convex(here, cuts, prober):
            return Verdict(Finding.HIDDEN_KINK)
        cuts = [
            cut._replace(x=here.x, u=here.u)
            for cut in cuts
            if (np.abs(cut.x - here.x) <= _SAME_CUT * self.tol * prober.units).all()
        ]
        floor = prober.units if lenient or cuts else _LEAST_TYPICAL * 10 * prober.units
        reach = self.share * np.maximum(resolutions(here.x), floor)

        def step_with(probes: Probes, is_used: np.ndarray) -> tuple[Proposal | None, bool]:
            end = solve(here, _as_form(prober, probes, is_used), np.maximum(prober.units / 10, 10 * reach), cuts)
            if end is None:
                return None, False
            gains = here.value - end.end.value > _ROUNDING * 1e3 * abs(here.value)
            return end, bool((np.abs(end.end.x - here.x) > reach).any()) and (gains or not lenient)

        end, is_far = step_with(probes, probes.bends > 0)
        if end is None:
            return Verdict(Finding.UNBALANCED, probes=fresh)
        if (is_unprobed := (evidence.weights == 0) & (end.weights != 0)).any():
            evidence = evidence._replace(weights=np.where(is_unprobed, end.weights, evidence.weights))
            return self._on_program(here, evidence, lenient, solve, all_cuts)
        is_settled = not is_far and self.violation(here) <= (1.0 if lenient else _POLISH)
        if not (is_settled or lenient):
            return Verdict(Finding.DESCENDS, direction=end.end.x - here.x if cuts else None, probes=fresh)
        check = _Check(
            prober,
            probes,
            face,
            weights @ here.jacobian,
            np.zeros(problem.n),
            np.where(is_steep, np.inf, self.share * terms),
        )
        if (kink := check.kink(problem, here, weights)) is not None and not (is_far and kink.finding < FAILURE):
            return kink._replace(multipliers=end.multipliers, probes=fresh)
        if not is_settled:
            return Verdict(Finding.DESCENDS, direction=end.end.x - here.x, probes=fresh)
        if (check.bends < probes.bends).any():
            probes = probes._replace(changes=probes.changes * check.shares[:, None], bends=check.bends)
            if (again := step_with(probes, probes.bends > 0))[0] is None or again[1]:
                self.forget()
                return Verdict(Finding.DESCENDS, probes=fresh)
        direction = None
        if prober.downward(probes) is not None and (other := step_with(probes, probes.is_curved))[1]:
            direction = other[0].end.x - here.x  # type: ignore[union-attr]
        return Verdict(end.finding, end.multipliers, direction, fresh)

    def _looks_convex(self, here: Sample, cuts: Sequence[Sample], prober: Prober) -> bool:
        """No tangent lies above a value that was seen, nor above those on either side of x."""
        problem = self._problem
        beside = _on_both_sides(problem, here, self.share * prober.units)
        pairs = [(here, other) for other in (*cuts, *beside) if other.is_finite] + [(cut, here) for cut in cuts]
        return all(_lies_below(problem, *pair) for pair in pairs)


def _on_both_sides(problem: Composite, here: Sample, lengths: FloatArray) -> Iterator[Sample]:
    """Samples at the ends of one random move from x and of its opposite, each taken only when it is asked for."""
    move = lengths * np.random.default_rng(0).uniform(-1, 1, here.x.size)
    return (problem.at(np.clip(here.x + side * move, problem.low, problem.high)) for side in (1, -1))


def _with_inner_slopes(problem: Composite, here: Sample, weights: FloatArray, prober: Prober) -> tuple[Sample, Any]:
    """Variables that a slope presses against a bound ever harder as they near it, as that of a root does.

    That is no kink. They are judged by the weaker slope a little inside, and need no probes.
    """
    slopes = weights @ here.jacobian
    is_pressed = ((here.x <= problem.low) & (slopes > 0)) | ((here.x >= problem.high) & (slopes < 0))
    if not is_pressed.any() or (inner := problem.with_jacobian(here._replace(x=prober.base(is_pressed)))) is None:
        return here, is_pressed & False
    weaker = weights @ inner.jacobian
    is_steep = is_pressed & (weaker * slopes > 0) & (np.abs(weaker) < np.abs(slopes) / 2)
    mixed = here.jacobian * ~is_steep + inner.jacobian * is_steep
    return here._replace(jacobian=mixed if problem.is_dense else mixed.tocsr()), is_steep


def _lies_below(problem: Composite, cut: Sample, other: Sample) -> bool:
    """Whether the tangents at one sample stay below the values at another, as those of convex functions do."""
    rise = other.u - cut.u - cut.jacobian @ (other.x - cut.x)
    return bool((rise >= -_NOT_CONVEX * (problem.blur(cut) + EPS * np.abs(other.u)))[problem.takes_cuts].all())


def _as_form(prober: Prober, probes: Probes, is_used: np.ndarray) -> Form:
    """The least curvature that agrees with these probes. Directions that were not probed get `_unseen`."""
    bends = probes.bends[is_used]
    rows = probes.changes[is_used] / probes.scales / np.sqrt(np.abs(bends))[:, None]
    if probes.is_complete or not (rest := min(_softest(prober, probes), 1.0)):
        return Form(rows, np.sign(bends))
    basis = np.linalg.qr((probes.directions * probes.scales / prober.units).T)[0]
    return Form(rows, np.sign(bends), rest, prober.units, basis)


def _softest(prober: Prober, probes: Probes) -> float:
    return max(float(prober.bends_in_units(probes).min()), 0.0) if probes.bends.size else 0.0


class _Check:
    """One more probe, downhill along all the directions at once and a little into the feasible set.

    It sees the side that the others did not, and so shows a kink, or curvature that ends before the gradient's zero.
    """

    def __init__(
        self, prober: Prober, probes: Probes, face: Face, gradient: FloatArray, inward: FloatArray, harmless: FloatArray
    ) -> None:
        self._prober, self._base = prober, prober.base(face.is_free)
        directions, sizes = probes.directions, np.abs(probes.bends)
        # Stiff directions get short moves, or their errors would swamp the soft ones.
        mix = np.sqrt(np.maximum(sizes[sizes > 0].min(initial=np.inf) / np.maximum(sizes, 1e-300), 1e-8).clip(max=1))
        mix *= prober.random.uniform(0.5, 1, mix.size) * np.where(directions @ (gradient * prober.scales) < 0, 1, -1)
        mix *= _CHECK / (np.abs(mix @ directions).max() or 1.0)
        self._move = mix @ directions + inward
        change = prober.change(self._base, self._move)
        self._is_defined = is_finite(change)
        self._harmless = harmless + 2 * prober.noise
        surprise = np.abs(change - mix @ probes.changes) - np.abs(mix) @ np.abs(probes.changes) / 10
        self._is_expected = bool((surprise <= self._harmless * prober.scales / prober.reach).all())
        seen = (directions @ change - probes.changes @ inward) / mix
        is_less = (probes.bends > 0) & (seen + prober.blur(directions) / np.abs(mix) < probes.bends / 2)
        #: The curvatures that hold on both sides, and their shares of those measured.
        self.bends = np.where(is_less, np.maximum(seen, 0.0), probes.bends)
        self.shares = self.bends / np.where(probes.is_curved, probes.bends, 1.0)

    def kink(self, problem: Composite, here: Sample, weights: FloatArray) -> Verdict | None:
        """The verdict, if a callable has a kink at x. One in a subtracted convex function leaves x critical."""
        prober, moves = self._prober, []
        if self._is_defined and not self._is_expected:
            moves += [(self._base, self._move), (self._base, -self._move / _CHECK)]
        if (self._base != here.x).any():
            moves.append((here.x, (self._base - here.x) / (prober.reach * prober.scales)))
        for base, move in moves:
            if prober.jumps(base, move, self._harmless, weights):
                others = weights * ~(problem.is_convex & (weights < 0))
                is_hidden = prober.jumps(base, move, self._harmless, others)
                finding = Finding.HIDDEN_KINK if is_hidden else Finding.TOO_MANY_PIECES
                return Verdict(finding, direction=move * prober.scales)
        return None


class _FaceTest:
    """The test of one point of a flat problem."""

    def __init__(self, judge: SampledJudge, here: Sample, evidence: Proposal, lenient: bool) -> None:
        problem = self._problem = judge._problem
        self._here, self._share, self._tol, self._lenient = here, judge.share, judge.tol, lenient
        self._least_fall = judge.least_fall
        self._normals, self._cost = problem.normals(here), problem.gradient(here)
        multipliers = np.where(evidence.multipliers > 0, problem.upper < np.inf, problem.lower > -np.inf)
        multipliers = evidence.multipliers * multipliers
        terms = self._terms(multipliers)
        self.prober = Prober(problem, here, problem.weights(multipliers), terms)
        self.gradient = self._cost + multipliers @ self._normals

        # What holds x back by a share of no variable's terms is let go, so that the probes can move inward.
        units, slight = self.prober.units, self._share * terms + self.prober.noise
        self.pull = (terms * units).max()
        slight += self._share**2 * min(max(self.pull, judge.stiffest), 1.0) / units
        if self.pull < judge.least_pull and not problem.is_exact:
            slight += min(judge.least_pull, _SHARE * self._share) / units
        is_strong = np.abs(multipliers) * (abs(self._normals) @ (1 / np.maximum(slight, 1e-290))) > 1
        self._is_held = (problem.lower == problem.upper) | is_strong
        self._multipliers = multipliers * self._is_held
        self._row_sides = np.sign(self._multipliers) * (problem.lower < problem.upper)
        self.gradient = self._cost + self._multipliers @ self._normals
        at_low = (evidence.end.x <= problem.low) & (self.gradient > slight)
        at_high = (evidence.end.x >= problem.high) & (self.gradient < -slight)
        self._sides = (at_high.astype(float) - at_low) * (problem.low < problem.high)
        is_free = ~(at_low | at_high) & (problem.low < problem.high)
        self.face = Face(self._normals[np.flatnonzero(self._is_held)], is_free, self.prober.scales, problem.dependence)
        self.key, self.is_outdated = self._is_held.tobytes() + is_free.tobytes(), False

        allowances = judge.allowances(here)
        gaps = np.where(self._row_sides > 0, problem.upper - here.rows, here.rows - problem.lower)
        gaps = np.where(self._row_sides == 0, here.excess, np.abs(gaps))
        spaces = np.where(at_low, here.x - problem.low, 0.0) + np.where(at_high, problem.high - here.x, 0.0)
        # Under a huge multiplier, as at a cusp, a gap that is slight for its row may be worth much to the objective.
        worth = np.abs(self._multipliers) @ np.maximum(gaps - _ROUNDING / self._tol * allowances, 0.0)
        self._is_on_face = bool(
            worth <= self._share * (np.abs(self._cost) @ units) + max(self._least_fall, self._share**2)
            and (gaps <= (_SHARE if lenient else 1.0) * allowances).all()
            and (here.excess <= (1.0 if lenient else _POLISH) * allowances).all()
            and (spaces <= (self._share * self.prober.scales if lenient else 0.0)).all()
        )

    def _terms(self, multipliers: FloatArray) -> FloatArray:
        problem, sizes = self._problem, np.abs(multipliers)
        weights = np.abs(problem.cost_u) + sizes @ problem.sizes_u
        return np.abs(problem.cost_x) + sizes @ problem.sizes_x + weights @ abs(self._here.jacobian)

    def run(self, probes: Probes) -> Verdict:
        problem, prober, here = self._problem, self.prober, self._here
        multipliers = self._balance(probes) if self._is_on_face else None
        if multipliers is None and not self._lenient:
            return Verdict(Finding.DESCENDS)
        terms, weights = self._terms(self._multipliers), problem.weights(self._multipliers)
        harmless = (self._share if problem.is_exact else _JUMP_OVER_DIFFERENCES) * terms
        harmless += np.abs(self.gradient * self._sides) + np.where(problem.low == problem.high, np.inf, 0.0)
        along = self.face.project(self.gradient * prober.scales) / prober.scales
        check = _Check(prober, probes, self.face, along, self._inward(), harmless)
        kink = check.kink(problem, here, weights)
        if kink is not None and (multipliers is not None or kink.finding >= FAILURE):
            self.is_outdated = True
            return kink._replace(multipliers=multipliers)
        if multipliers is not None and (check.bends < probes.bends).any():
            lesser = probes._replace(changes=probes.changes * check.shares[:, None], bends=check.bends)
            self.is_outdated = (multipliers := self._balance(lesser)) is None
        if multipliers is None:
            return Verdict(Finding.DESCENDS, direction=prober.downward(probes) if kink is None else kink.direction)
        pulls = [(part * prober.units * self.face.is_free).max() for part in (np.abs(self._cost), terms, prober.noise)]
        if pulls[1] > _DEGENERATE * pulls[0] > 0 and pulls[0] > self._negligible(probes):
            return Verdict(Finding.DEGENERATE)
        signal = max((terms * prober.units).max(), np.abs(prober.bends_in_units(probes)).max(initial=0.0), 1e-2)
        if pulls[2] > _DROWNED * signal:
            return Verdict(Finding.NOISY)
        return Verdict(Finding.D_STATIONARY, multipliers, prober.downward(probes, self._weak_normals))

    def _weak_normals(self) -> FloatArray:
        """The inward normals of the bounds and rows that x touches, but that do not hold it back."""
        problem, here, parts = self._problem, self._here, []
        near, margins = (
            self.prober.reach * self.prober.scales,
            abs(self._normals) @ self.prober.scales * self.prober.reach,
        )
        for sign, spaces, gaps in (
            (1, here.x - problem.low, here.rows - problem.lower),
            (-1, problem.high - here.x, problem.upper - here.rows),
        ):
            rows = self._normals[np.flatnonzero((gaps <= margins) & ~self._is_held)]
            axes = np.flatnonzero((spaces <= near) & self.face.is_free)[:, None] == np.arange(problem.n)
            parts += [sign * axes, sign * (rows if isinstance(rows, np.ndarray) else rows.toarray())]
        return np.concatenate(parts)

    def _inward(self) -> FloatArray:
        """A short move off the bounds and inequalities that hold x back."""
        draw, held = self.prober.random.uniform, np.flatnonzero(self._is_held)
        move = -self._sides * draw(0.5, 1, self._sides.size)
        changes = -self._row_sides[held] * draw(0.5, 1, held.size) * self.face.norms
        move += self.face.lift(changes - self._normals[held] @ (move * self.prober.scales))
        return move * (_INWARD if self._problem.is_exact else _INWARD_OVER_DIFFERENCES) / (np.abs(move).max() or 1.0)

    def _negligible(self, probes: Probes) -> float:
        """A fall that does not count: what a miss by the resolution costs along the stiffest direction."""
        stiffest = np.abs(self.prober.bends_in_units(probes)).max(initial=0.0)
        size = max(stiffest, (self._terms(self._multipliers) * self.prober.units).max())
        fall = max(self._share**2 * min(size, 1.0), self._least_fall)
        if not self._lenient:
            return fall
        rough = float(np.abs(self._problem.weights(self._multipliers)) @ self._problem.roughness)
        return max(fall, _ROUNDING * abs(self._here.value), rough)

    def _balance(self, probes: Probes) -> FloatArray | None:
        """The multipliers, if the gradient is balanced."""
        prober, x, lenient = self.prober, self._here.x, self._lenient
        scales, units, negligible = prober.scales, prober.units, self._negligible(probes)
        terms, noise = self._terms(self._multipliers), prober.noise
        if lenient:  # the rounding of x moves the gradient
            noise = (
                noise + _ROUNDING * np.abs(probes.changes).max(axis=0, initial=0.0) / scales * (abs(x) / scales).max()
            )

        # Newton's step, a direction at a time. It may be long where the slope or the fall is too slight to count.
        curved = probes.is_curved
        directions, bends = probes.directions[curved], probes.bends[curved]
        slopes = directions @ self.face.project(self.gradient * scales)
        steps = -slopes / bends
        falls = np.abs(slopes * steps) / 2
        is_slight = np.abs(slopes) <= np.abs(directions) @ (self._share * terms * scales)
        is_slight &= lenient | (falls <= self._tol)
        is_slight |= (np.abs(slopes) <= np.abs(directions) @ (noise * scales)) | (falls <= negligible)
        reach = self._share * np.maximum(resolutions(x), scales if lenient else 0.0) + _ROUNDING * np.abs(x)
        if (np.abs(np.where(is_slight, 0.0, steps) @ directions) * scales > reach).any():
            return None

        # What that step leaves of the gradient, and the multipliers at its end.
        is_short = np.abs(steps) * np.abs(directions * scales / units).max(axis=1, initial=0.0) <= _NEARBY / 10
        gradient = self.gradient + (steps * is_short) @ probes.changes[curved] / scales
        multipliers = self._multipliers.copy()
        multipliers[self._is_held] -= self.face.split(gradient * scales)[1]
        is_wrong = multipliers * self._row_sides < 0
        left = gradient + (multipliers - self._multipliers) @ self._normals
        allowed = self._share * (terms if lenient else np.minimum(terms, _LARGE / units)) + noise + negligible / units
        if (np.abs(multipliers * is_wrong) @ abs(self._normals) > allowed).any() or (
            left * self._sides > allowed
        ).any():
            return None
        if probes.is_complete and curved.all():
            return multipliers * ~is_wrong
        # Along directions that were not probed, the curvature is taken to be the least that was seen, or 1.
        allowed += (
            max(self._share, np.sqrt(negligible) if lenient else 0.0) * min(_softest(prober, probes), 1.0) / units
        )
        is_joined = self._is_held @ abs(self._normals) > 0
        allowed += is_joined * 1e2 * _ROUNDING * (terms * scales * is_joined).max() / scales
        return multipliers * ~is_wrong if (np.abs(left) <= allowed)[self.face.is_free].all() else None
