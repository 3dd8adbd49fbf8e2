"""Where the C interface lies, and how this copy of dcx was built."""

import platform
from pathlib import Path
from typing import Any, Literal

from dcx._common.threads import as_threads
from dcx._core.runtime.context import openmp_threads, vector_level

__version__ = "0.1.0"

_PACKAGES = ("numpy", "scipy", "highspy", "qdldl", "clarabel", "scikit-learn", "matplotlib", "tqdm", "dask", "cvxpy")


def get_include() -> str:
    """The folder that holds ``dcx.h``, for the include path of a C, C++ or Cython extension.

    Examples
    --------
    >>> import os, dcx
    >>> "dcx.h" in os.listdir(dcx.get_include())
    True
    """
    return str(Path(__file__).resolve().parent / "include")


def show_config(mode: Literal["stdout", "dicts"] = "stdout") -> dict[str, Any] | None:
    """Show the vector level and threads in use, and the versions of dcx and of what it runs on.

    Parameters
    ----------
    mode : {"stdout", "dicts"}
        Print the facts, or return them.

    Examples
    --------
    >>> import dcx
    >>> dcx.show_config("dicts")["vector level"] in ("baseline", "avx2", "avx512")
    True
    """
    if mode not in ("stdout", "dicts"):
        raise ValueError(f"mode must be 'stdout' or 'dicts', not {mode!r}")
    from dcx._core.capi.handles import API_VERSION, COMPILER

    facts: dict[str, Any] = {
        "dcx": __version__,
        "C interface": API_VERSION,
        "compiler": COMPILER,
        "vector level": vector_level(),
        "OpenMP": openmp_threads() > 0,
        "threads": as_threads(None),
        "platform": platform.platform(),
        "python": platform.python_version(),
        **{package: _version_of(package) for package in _PACKAGES},
    }
    if mode == "dicts":
        return facts
    for name, value in facts.items():
        print(f"{name:<14}{'not installed' if value is None else value}")
    return None


def _version_of(package: str) -> str | None:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(package)
    except PackageNotFoundError:
        return None
