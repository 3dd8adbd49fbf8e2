"""Imports run one way, between modules and between packages. Those made only for type checkers count too."""

import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
IMPORT = re.compile(r"^ *from (dcx[\w.]*) c?import \(?\s*(\w+)", re.MULTILINE)


def imports():
    paths = [*ROOT.glob("dcx/**/*.py"), *ROOT.glob("src/**/*.pyx"), *ROOT.glob("src/**/*.pxd")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths]
    names = [re.sub("^src", "dcx._core", name) for name in names]
    for name, path in zip(names, paths, strict=True):
        for module, member in IMPORT.findall(path.read_text()):
            yield name, f"{module}.{member}" if f"{module}.{member}" in names else module


def package(name):
    return ".".join(name.split(".")[: 3 if name.startswith("dcx._core") else 2])


@pytest.mark.parametrize("unit", [str, package])
def test_no_cycle(unit):
    graph = {}
    for user, used in imports():
        graph.setdefault(unit(user), set()).update({unit(used)} - {unit(user)})
    assert len(graph) > 20
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" -> ".join(error.args[1]))


def test_few_private_files_lie_loose():
    assert len(list(ROOT.glob("dcx/_*.py"))) <= 8
