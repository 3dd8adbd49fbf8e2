"""CUTEst's problems, read from the S2MPJ files that `optiprofiler` installs, and the solvers that are run on them."""

import csv
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

import dcx

MOST_VARIABLES, MOST_ROWS = 12, 30
MAXITER = 1000
# One evaluation of these takes over 4 ms, and a run of IPOPT up to minutes.
_COSTLY = ["FBRAIN2LS", "HS67", "HS88", "HS89", "HS90", "HS91", "HS92", "HS105", "KOEBHELB", "MAXLIKA", "SPECAN"]
_INFINITE = 1e20  # as the files write it


def _folder() -> Path:
    spec = find_spec("optiprofiler")
    assert spec is not None and spec.origin is not None, "this suite needs optiprofiler"
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def names(kinds: str) -> list[str]:
    """The small problems with an objective. Kinds: b has only bounds, l linear constraints, n nonlinear ones."""
    with (_folder() / "probinfo_python.csv").open() as file:
        return [
            row["problem_name"]
            for row in csv.DictReader(file)
            if row["ptype"] in kinds
            and row["isfeasibility"] == "0"
            and row["problem_name"] not in _COSTLY
            and int(row["dim"]) <= MOST_VARIABLES
            and int(row["mcon"]) <= MOST_ROWS
        ]


class Groups:
    """Some groups of a problem. Each is a function of a linear form plus a weighted sum of elements.

    The files' own evaluator does the same at ten to fifty times the cost.
    """

    def __init__(self, source: Any, groups: Iterable[int]) -> None:
        def entry(name: str, i: int, default: Any) -> Any:
            table = getattr(source, name, ())
            return default if i >= len(table) or table[i] is None else table[i]

        self._source, chosen = source, [int(i) for i in groups]
        forms = np.zeros((max(chosen, default=0) + 1, source.n))
        if hasattr(source, "A"):
            given = source.A.toarray()[: len(forms)]
            forms[: len(given), : given.shape[1]] = given
        self._forms = forms[chosen]
        self._constants = np.array([np.ravel(entry("gconst", i, 0.0))[0] for i in chosen], float)
        self._scales = np.array([np.ravel(entry("gscale", i, 1.0))[0] or 1.0 for i in chosen], float)
        self._elements, self._outer = [], []
        for row, i in enumerate(chosen):
            members = entry("grelt", i, [])
            for member, weight in zip(members, entry("grelw", i, [1.0] * len(members)), strict=False):
                function = getattr(source, source.elftype[member])
                self._elements.append((row, weight, function, member, np.array(list(source.elvar[member]))))
            if (kind := entry("grftype", i, "TRIVIAL")) != "TRIVIAL":
                self._outer.append((row, getattr(source, kind), i))

    def values(self, x: Any) -> Any:
        inner, column = self._forms @ x - self._constants, x[:, None]
        for row, weight, function, member, variables in self._elements:
            inner[row] += weight * _number(function(self._source, 1, column[variables], member))
        for row, function, i in self._outer:
            inner[row] = _number(function(self._source, 1, inner[row], i))
        return inner / self._scales

    def jacobian(self, x: Any) -> Any:
        inner, rows, column = self._forms @ x - self._constants, self._forms.copy(), x[:, None]
        for row, weight, function, member, variables in self._elements:
            value, slopes = function(self._source, 2, column[variables], member)
            inner[row] += weight * _number(value)
            np.add.at(rows[row], variables, weight * np.ravel(slopes))
        for row, function, i in self._outer:
            rows[row] *= _number(function(self._source, 2, inner[row], i)[1])
        return rows / self._scales[:, None]


def _number(value: Any) -> float:
    return value.item() if isinstance(value, np.ndarray) else value


class Case:
    """One problem. Its constraints are lower <= rows(x) <= upper, and all reach the solvers as callables."""

    def __init__(self, name: str) -> None:
        for folder in (_folder() / "src", _folder() / "src" / "python_problems"):
            if str(folder) not in sys.path:
                sys.path.append(str(folder))
        self.name, self.source = name, getattr(import_module(name), name)()
        source = self.source
        source.getglobs()
        self.low, self.high = _limits(source.xlower), _limits(source.xupper)
        self.x0 = np.clip(np.ravel(source.x0).astype(float), self.low, self.high)
        self.lower, self.upper = (_limits(getattr(source, side, ())) for side in ("clower", "cupper"))
        self._objective = Groups(source, getattr(source, "objgrps", ()))
        self._form = source.H.toarray() if hasattr(source, "H") else np.zeros((source.n, source.n))
        self.rows = Groups(source, source.congrps if self.lower.size else ())

    def fun(self, x: Any) -> float:
        return float(self._objective.values(x).sum() + x @ self._form @ x / 2)

    def grad(self, x: Any) -> Any:
        return self._objective.jacobian(x).sum(axis=0) + self._form @ x

    def around(self, x: Any, share: float) -> "Case":
        """The same problem from x, within a box about it."""
        local, reach = copy(self), share * np.maximum(np.abs(x), 1)
        local.x0, local.low, local.high = x, np.maximum(self.low, x - reach), np.minimum(self.high, x + reach)
        return local

    def violation(self, x: Any) -> float:
        """The largest, as a share of the row's terms if they exceed 1."""
        values, sizes = self.rows.values(x), np.abs(self.rows.jacobian(x)) @ np.minimum(np.abs(x), 1e3)
        shares = np.maximum(self.lower - values, values - self.upper) / np.fmax(np.nan_to_num(sizes, posinf=1), 1)
        return float(np.r_[0.0, shares, self.low - x, x - self.high].max())


def _limits(values: Any) -> Any:
    limits = np.ravel(values).astype(float)
    return np.where(np.abs(limits) >= _INFINITE, np.copysign(np.inf, limits), limits)


@dataclass
class Run:
    x: Any
    fun: float
    violation: float
    success: bool
    calls: int
    result: Any = None


class _Watched:
    """Counts the distinct points at which any value, or any derivative, is asked for."""

    def __init__(self) -> None:
        self.points: set[bytes] = set()

    def __call__(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def watched(x: Any) -> Any:
            self.points.add(x.tobytes())
            return function(x)

        return watched


def solve(
    case: Case, solver: str, has_derivatives: bool = True, tol: float | None = None, maxiter: int = MAXITER
) -> Run:
    """`solver` is "dcx", "IPOPT", or the name of one of SciPy's methods."""
    values, slopes = _Watched(), _Watched()
    constraints = []
    for chosen in (case.lower == case.upper, case.lower < case.upper):
        if chosen.any():
            fun = values(lambda x, chosen=chosen: case.rows.values(x)[chosen])  # type: ignore[misc]
            jac = slopes(lambda x, chosen=chosen: case.rows.jacobian(x)[chosen])  # type: ignore[misc]
            limits = case.lower[chosen], case.upper[chosen]
            constraints.append(optimize.NonlinearConstraint(fun, *limits, jac if has_derivatives else "2-point"))
    arguments = {
        "fun": values(case.fun),
        "x0": case.x0.copy(),
        "jac": slopes(case.grad) if has_derivatives else None,
        "bounds": optimize.Bounds(case.low, case.high),
        "constraints": constraints,
        "options": {"maxiter": maxiter},
        "tol": tol,
    }
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        result = optimize.OptimizeResult(x=case.x0, success=False)
        if solver == "dcx":
            result = optimize.minimize(method=dcx.scipy_method, **arguments)
        else:
            with suppress(ArithmeticError, ValueError):
                result = _ipopt(arguments) if solver == "IPOPT" else optimize.minimize(method=solver, **arguments)
        calls = len(values.points) + len(slopes.points)
        return Run(result.x, case.fun(result.x), case.violation(result.x), bool(result.success), calls, result)


def _ipopt(arguments: dict[str, Any]) -> Any:
    """With its limited-memory Hessian."""
    import cyipopt

    parts, bounds = arguments["constraints"], arguments["bounds"]

    class Callbacks:
        objective, gradient = staticmethod(arguments["fun"]), staticmethod(arguments["jac"])
        constraints = staticmethod(lambda x: np.concatenate([[], *(part.fun(x) for part in parts)]))
        jacobian = staticmethod(lambda x: np.concatenate([[], *(part.jac(x).ravel() for part in parts)]))

    lower, upper = (np.concatenate([[], *(getattr(part, side) for part in parts)]) for side in ("lb", "ub"))
    problem = cyipopt.Problem(bounds.lb.size, lower.size, Callbacks(), bounds.lb, bounds.ub, lower, upper)
    for option in (("print_level", 0), ("sb", "yes"), ("max_iter", 300), ("hessian_approximation", "limited-memory")):
        problem.add_option(*option)
    x, report = problem.solve(arguments["x0"])
    return optimize.OptimizeResult(x=x, success=report["status"] in (0, 1))
