"""The public names and signatures are kept for good. Add lines to public_names.txt; never change or remove one.

`python tests/project/test_public_names.py` prints the current list.
"""

import inspect
import subprocess
import sys
from enum import Enum
from pathlib import Path

import dcx


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])


def describe(name, thing):
    if inspect.ismodule(thing):
        extras = ["KMeans", "MDS"] if thing is dcx else []
        for member in sorted([*thing.__all__, *extras]):
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and issubclass(thing, Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in thing)
    elif inspect.isclass(thing):
        yield name if issubclass(thing, dict) else f"{name}{signature(thing)}"
        ours = {key for base in thing.__mro__ if base.__module__.startswith("dcx") for key in vars(base)}
        ours -= set(getattr(thing, "__dataclass_fields__", ()))
        for key in sorted(key for key in ours if not key.startswith(("_", "set_"))):
            yield from describe(f"{name}.{key}", getattr(thing, key))
    else:
        yield f"{name}{signature(thing)}" if callable(thing) else name


def test_names_and_signatures():
    assert list(describe("dcx", dcx)) == Path(__file__).with_name("public_names.txt").read_text().splitlines()


def test_import_loads_no_extra():
    extras = {"sklearn", "matplotlib", "dask", "distributed", "tqdm", "pandas", "highspy", "cvxpy", "qdldl", "clarabel"}
    code = f"import sys; from dcx import *; print(sorted({extras} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


if __name__ == "__main__":
    print(*describe("dcx", dcx), sep="\n")
