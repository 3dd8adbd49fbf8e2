import ctypes
import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import dcx


@pytest.fixture(scope="session")
def compile_c():
    """Build a shared object against the installed header, with warnings as errors."""

    def build(source, target, include=None):
        flags = ["-std=c99", "-Wall", "-Werror", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-pthread"]
        flags += ["-I", include or dcx.get_include(), "-isystem", sysconfig.get_path("include")]
        flags += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        subprocess.run([*shlex.split(os.environ.get("CC", "cc")), *flags, source, "-o", target], check=True)
        return target

    return build


@pytest.fixture(scope="session")
def library(compile_c, tmp_path_factory):
    """wrappers.c. Calls into it keep the GIL."""
    target = tmp_path_factory.mktemp("wrappers") / "wrappers.so"
    return ctypes.PyDLL(str(compile_c(Path(__file__).with_name("wrappers.c"), target)))
