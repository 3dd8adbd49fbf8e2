"""The examples, built by their own meson files against the installed package."""

import importlib.util
import os
import re
import runpy
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import dcx

EXAMPLES = Path(__file__).parents[2] / "examples" / "embedding"


def load(path):
    spec = importlib.util.spec_from_file_location(path.name.split(".")[0], path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def build(example, name, folder):
    pytest.importorskip("mesonbuild")
    environment = {**os.environ, "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])}
    for command in (["meson", "setup", "-Doptimization=0", folder, EXAMPLES / example], ["ninja", "-C", folder]):
        subprocess.run(command, check=True, env=environment, cwd=folder)
    return load(folder / (name + sysconfig.get_config_var("EXT_SUFFIX")))


def test_the_c_extension(tmp_path):
    farthest = build("c", "farthest", tmp_path)
    points = np.array([[-1.0, 0], [3, -9], [9, 9]])
    farthest.corners(points)
    np.testing.assert_allclose(points, [[2, 0], [0, 1], [0, 0]], atol=1e-12)
    with pytest.raises(RuntimeError, match="not finite"):
        farthest.corners(np.array([[np.nan, 0]]))


def test_the_cython_module(tmp_path):
    pytest.importorskip("Cython")
    locate = build("cython", "locate", tmp_path).locate
    sensors = np.array([[0, 0], [10, 0], [0, 10], [10, 10.0]])
    sources = np.random.default_rng(0).uniform(1, 9, (1000, 2))
    ranges = np.linalg.norm(sources[:, None] - sensors, axis=2)
    np.testing.assert_allclose(locate(sensors, ranges), sources, atol=1e-5)
    ranges[7, 0] = -1
    with pytest.raises(RuntimeError, match="source 7: callback error"):
        locate(sensors, ranges)


def test_the_numba_example(capsys):
    pytest.importorskip("numba")
    runpy.run_path(str(EXAMPLES / "numba_problem.py"))
    assert "10000 problems in one compiled loop" in capsys.readouterr().out


def test_a_module_compiled_against_the_first_header_runs(compile_c, tmp_path):
    header = Path(__file__).with_name("released_header")
    points = np.array([[-1.0, 0], [3, -9]])
    load(compile_c(EXAMPLES / "c" / "farthest.c", tmp_path / "farthest.so", header)).corners(points)
    np.testing.assert_allclose(points, [[2, 0], [0, 1]], atol=1e-12)


def test_a_module_from_a_later_release_is_an_import_error(compile_c, tmp_path):
    header = Path(dcx.get_include(), "dcx.h").read_text()
    (tmp_path / "dcx.h").write_text(re.sub(r"(#define DCX_API_VERSION) \d+", r"\1 99", header))
    with pytest.raises(ImportError, match=r"compiled for version 99 .* upgrade dcx"):
        load(compile_c(EXAMPLES / "c" / "farthest.c", tmp_path / "farthest.so", tmp_path))


def test_the_cython_declarations_name_all_of_the_header():
    header = re.sub(r"/\*.*?\*/", "", Path(dcx.get_include(), "dcx.h").read_text(), flags=re.DOTALL)
    declarations = Path(dcx.get_include()).with_name("capi.pxd").read_text()
    in_header, declared = (set(re.findall(r"\b(?:dcx|DCX)_\w*[a-zA-Z]\b", text)) for text in (header, declarations))
    assert in_header - declared == {"DCX_H"}
    assert not re.search(r"^(from \S+ )?cimport", declarations, flags=re.MULTILINE)


def test_show_config_reports_the_level_and_threads_in_use():
    environment = {**os.environ, "DCX_VECTOR_LEVEL": "baseline", "OMP_NUM_THREADS": "3"}
    text = subprocess.check_output([sys.executable, "-c", "import dcx; dcx.show_config()"], env=environment, text=True)
    assert re.search(r"vector level +baseline", text) and re.search(rf"numpy +{np.__version__}", text)
    assert re.search(r"threads +3", text)
    with pytest.raises(ValueError, match="mode"):
        dcx.show_config("yaml")
