"""The models of CVXPY's own tests, taken from where it is installed."""

import inspect
import io
import os
import pickle
import time
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import nlp_tests, solver_test_helpers
from cvxpy.tests.nlp_tests.derivative_checker import DerivativeChecker

_QUIET = {"solver": "IPOPT", "print_level": 0, "sb": "yes"}


class Case(NamedTuple):
    """A model as a test handed it to IPOPT, and how that went."""

    name: str
    stored: bytes
    options: dict[str, Any]
    status: str
    value: float
    violation: float
    seconds: float

    def problem(self) -> Any:
        return pickle.loads(self.stored)


@np.errstate(all="ignore")
def violation(problem: Any) -> float:
    """The worst, as a share of its constraint's sides if they exceed 1."""
    if any(variable._value is None for variable in problem.variables()):
        return np.inf
    worst = 0.0
    for constraint in problem.constraints:
        size = max(np.abs(side.value).max() for side in constraint.args)
        worst = max(worst, np.max(constraint.violation()) / max(size, 1.0))
    return float(worst)


def has_odd_power(problem: Any) -> bool:
    pending = [problem.objective, *problem.constraints]
    while pending:
        node = pending.pop()
        if type(node).__name__.startswith("Power") and node.p.value > 1 and node.p.value % 2 == 1:
            return True
        pending += node.args
    return False


class _Recorder:
    """A plugin for pytest. Each solve on the nonlinear path goes to IPOPT with its defaults, and is recorded."""

    def __init__(self, only: str) -> None:
        self.cases: list[Case] = []
        self._only, self._name, self._solve = only, "", cp.Problem.solve

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        items[:] = [item for item in items if self._only in item.name]

    def pytest_runtest_setup(self, item: Any) -> None:
        self._name = f"{item.path.stem}: {item.name}".replace("test_", "")
        np.random.seed(0)  # noqa: NPY002

    def solve(self, problem: Any, *arguments: Any, **options: Any) -> Any:
        if not options.get("nlp"):
            return self._solve(problem, *arguments, **options)
        kept = {name: options[name] for name in ("nlp", "best_of") if name in options}
        stored = pickle.dumps(cp.Problem(problem.objective, problem.constraints))
        began = time.process_time()
        try:
            self._solve(problem, **_QUIET, **kept)
        except cp.SolverError:
            self.cases.append(Case(self._name, stored, kept, "failed", np.nan, np.inf, time.process_time() - began))
            raise
        seconds = time.process_time() - began
        self.cases.append(Case(self._name, stored, kept, problem.status, problem.value, violation(problem), seconds))
        return problem.value


def nonlinear_cases(only: str = "") -> list[Case]:
    x = cp.Variable()
    cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(nlp=True, **_QUIET)
    recorder, folder = _Recorder(only), str(Path(nlp_tests.__file__).parent)
    with (
        mock.patch.object(cp.Problem, "solve", lambda *arguments, **options: recorder.solve(*arguments, **options)),
        mock.patch.multiple(DerivativeChecker, __init__=lambda *_: None, run_and_assert=lambda *_, **__: None),
        redirect_stdout(io.StringIO()),
    ):
        pytest.main(
            [folder, "-c", os.devnull, "--rootdir", folder, "--assert=plain", "-p", "no:cacheprovider"], [recorder]
        )
    return recorder.cases


def conic_cases(only: str = "") -> Iterator[tuple[str, Any]]:
    """CVXPY's helpers, each with a problem and the values that it expects."""
    settings = {"socp_3": (0, 1), "sdp_1": ("min", "max")}
    for name, make in inspect.getmembers(solver_test_helpers, inspect.isfunction):
        if make.__module__ == solver_test_helpers.__name__ and only in name:
            for arguments in zip(settings[name]) if name in settings else [()]:
                with warnings.catch_warnings(action="ignore"), suppress(ImportError):
                    yield " ".join([name, *map(str, arguments)]), make(*arguments)
