"""Minimise a difference of convex functions, g(x) - h(x), and end where no descent direction remains."""

from pkgutil import extend_path

# In a checkout this folder hides the installed package, which holds the compiled modules.
__path__ = extend_path(__path__, __name__)

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dcx import methods
from dcx._common.result import Result, Status
from dcx._config import __version__ as __version__
from dcx._config import get_include, show_config
from dcx._multistart.multistart import multistart
from dcx._solve.certificate import Certificate
from dcx._solve.certify import certify
from dcx._solve.minimize import minimize
from dcx._solve.scipy_method import scipy_method
from dcx.functions._constraint import Constraint
from dcx.problems._callables import Problem

if TYPE_CHECKING:
    from dcx import cones, datasets, functions, plot, problems, sets
    from dcx._estimators._kmeans import KMeans as KMeans
    from dcx._estimators._mds import MDS as MDS

# The estimators are left out, so that `from dcx import *` works without scikit-learn.
__all__ = [
    "Certificate",
    "Constraint",
    "Problem",
    "Result",
    "Status",
    "certify",
    "cones",
    "datasets",
    "functions",
    "get_include",
    "methods",
    "minimize",
    "multistart",
    "plot",
    "problems",
    "scipy_method",
    "sets",
    "show_config",
]

_ESTIMATORS = {"KMeans": "dcx._estimators._kmeans", "MDS": "dcx._estimators._mds"}


def __getattr__(name: str) -> Any:
    """Import a submodule or an estimator on first use."""
    if name in _ESTIMATORS:
        return getattr(import_module(_ESTIMATORS[name]), name)
    if name in __all__:
        return import_module(f"dcx.{name}")
    raise AttributeError(f"module 'dcx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_ESTIMATORS, "__version__"])
