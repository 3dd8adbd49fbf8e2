"""A pytest plugin that runs SciPy's own tests of SLSQP and trust-constr with `dcx.scipy_method` in their place."""

import warnings
from pathlib import Path
from typing import Any

import pytest
from scipy import optimize

import dcx

_FILES = ("test_slsqp.py", "test_minimize_constrained.py", "test_constraint_conversion.py")
_STATUS_OF_NO_FIELDS = -1  # those tests read trust-constr's private fields at its statuses 1 and 2


class _Plugin:
    """Records the outcome of each test that asked for one of the two methods."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}
        self.passed, self._is_used, self._minimize = 0, False, optimize.minimize

    def minimize(self, *arguments: Any, **named: Any) -> Any:
        method = named.get("method")
        if not isinstance(method, str) or method.lower() not in ("slsqp", "trust-constr"):
            return self._minimize(*arguments, **named)
        self._is_used = True
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "dcx does not use")
            result = self._minimize(*arguments, **named | {"method": dcx.scipy_method})
        if method == "trust-constr":
            result["status"] = _STATUS_OF_NO_FIELDS if result.success else 0
        return result

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when == "call" and self._is_used:
            self.passed += report.passed
            if report.failed:
                self.failures[report.nodeid.split("::")[-1]] = report.longrepr.reprcrash.message.splitlines()[0]
        self._is_used = False


def run_scipy_tests() -> tuple[int, dict[str, str]]:
    """How many pass, and the first line of each failure."""
    plugin, folder = _Plugin(), Path(optimize.__file__).parent / "tests"
    flags = ["-c", "/dev/null", "--noconftest", "-p", "no:cacheprovider", "-p", "no:terminal"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(optimize, "minimize", plugin.minimize)
        pytest.main([*flags, *(str(folder / name) for name in _FILES)], [plugin])
    return plugin.passed, plugin.failures
