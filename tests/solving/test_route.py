"""The route that a problem takes, and the name that its result reports."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import dcx
from dcx._storage import restore
from dcx.functions import Convex, GroupNorm, L1Norm, LeastSquares, LinfNorm, Quadratic, SquaredNorm
from dcx.sets import Cardinality, Polyhedron, Simplex
from twins.trials import SOLVED, Trial

RNG = np.random.default_rng(0)
FIT, WIDE_FIT = (LeastSquares(RNG.standard_normal((20, n)), RNG.standard_normal(20)) for n in (5, 120))
RISING = Polyhedron(sparse.eye_array(399, 400) - sparse.eye_array(399, 400, k=1), 0)
ROWS = [
    ("exchanges", FIT, {"constraints": Cardinality(2)}),
    ("bundle", Convex(lambda x: np.abs(x - 1).max(), lambda x: np.sign(x - 1) * np.eye(5)[np.abs(x - 1).argmax()]), {}),
    ("groups", WIDE_FIT + 3 * GroupNorm(np.arange(120) // 4), {}),
    ("sqp", FIT, {"constraints": {"type": "ineq", "fun": lambda x: 1 - x @ x}}),
    ("penalties", LeastSquares(RNG.standard_normal((20, 300)), np.ones(20)), {"constraints": SquaredNorm() <= 0.01}),
    ("interior point", LeastSquares(sparse.eye_array(400), RNG.standard_normal(400)), {"constraints": RISING}),
    ("multipliers", FIT + 3 * LinfNorm(), {}),
    ("rfd", dcx.Problem(lambda x: ((x - 1) ** 2).sum()), {}),
    ("bdca+", FIT + L1Norm(), {}),
    ("bdca+", Quadratic(np.diag([1.0, -1, 2, 1, 1])), {"bounds": (-1, 1)}),
    ("gfd", FIT, {"method": "gfd"}),
    ("dca", FIT, {"method": dcx.methods.DCA.published()}),
]


@pytest.mark.parametrize(("name", "problem", "arguments"), ROWS)
def test_a_result_names_its_method(name, problem, arguments):
    x0 = np.zeros(problem._shape or 5)
    assert dcx.minimize(problem, x0, **arguments).method == name
    assert dcx.multistart(problem, [x0, x0], n_threads=1, **arguments).method == name


def test_the_manual_lists_the_names_in_order():
    text = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    listed = re.findall(r'^\| [^|]+ \| `"([^"]+)"` \|', text, re.MULTILINE)
    chosen = list(dict.fromkeys(name for name, _, arguments in ROWS if "method" not in arguments))
    assert [name for name in dict.fromkeys(listed) if name in chosen] == chosen


def test_verbose_opens_with_the_sizes_and_the_method(capsys):
    dcx.minimize(FIT + LinfNorm(), constraints=[Simplex(5), SquaredNorm() <= 0.21], verbose=True)
    opening = "dcx: 5 variables, 1 linear row, 1 nonlinear constraint; method multipliers\n"
    assert capsys.readouterr().err.startswith(opening)
    dcx.multistart(FIT, 2, verbose=True)
    assert capsys.readouterr().err.startswith("dcx: 5 variables; method bdca+\n")


def test_the_name_is_stored():
    result = dcx.minimize(FIT)
    assert pickle.loads(pickle.dumps(result)).method == "bdca+"
    older = {name: value for name, value in result._state().items() if name != "method"}
    assert restore("dcx:Result", 2, older).method == "unknown"


def test_callables_at_the_tip_of_a_thin_cone():
    for seed in (1002, 1016, 1020):
        assert Trial("wedge", seed).run("plain", "callables").verdict == SOLVED
