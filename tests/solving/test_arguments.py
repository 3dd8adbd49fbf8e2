import dataclasses
import sys

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import dcx
from dcx.functions import L1Norm, Linear, SquaredNorm
from dcx.methods import BDCA, DCA, GFD, PRA, RFD, BDCAPlus
from twins.examples import example, g, h


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"problem": g}, TypeError, "problem must be"),
        ({"x0": [0, np.nan]}, ValueError, r"x0\[1\]"),
        ({"x0": [[0, 1], [2]]}, ValueError, "x0"),
        ({"x0": np.ma.array([0, 1], mask=[0, 1])}, ValueError, "x0.*masked"),
        ({"x0": "ab"}, TypeError, "x0"),
        ({"x0": [1j, 0]}, TypeError, "x0"),
        ({"x0": []}, ValueError, "x0 is empty"),
        ({"x0": None}, ValueError, "x0"),
        ({"problem": Linear([1, 2, 3])}, ValueError, "x0 has shape"),
        ({"method": "bcda"}, ValueError, "bcda"),
        ({"method": GFD}, TypeError, "method"),
        ({"maxiter": -1}, ValueError, "maxiter"),
        ({"maxiter": 2.5}, TypeError, "maxiter"),
        ({"max_iter": 2}, TypeError, "max_iter"),
        ({"max_time": np.nan}, ValueError, "max_time"),
        ({"callback": 3}, TypeError, "callback"),
        ({"rng": "seed"}, TypeError, "rng"),
        ({"n_threads": 0}, ValueError, "n_threads"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "bounds"),
        ({"problem": dcx.Problem(g, h), "method": "bdca+"}, ValueError, "subgrad_h"),
        ({"problem": example(grad_g=None), "method": "dca", "bounds": [(0, 1)] * 2}, ValueError, "grad_g"),
        ({"problem": dcx.Problem(g, h), "method": GFD(majoriser="quadratic")}, ValueError, "grad_g"),
        ({"method": "pra"}, ValueError, "maximum of smooth pieces"),
        ({"method": BDCAPlus(directions=[[1], [-1]])}, ValueError, "directions has 1 columns"),
        ({"method": BDCAPlus(directions="regular"), "bounds": [(0, 1)] * 2}, ValueError, "directions"),
    ],
)
def test_errors_name_their_cause(arguments, error, words):
    with pytest.raises(error, match=words):
        dcx.minimize(**{"problem": example(), "x0": [0, 1]} | arguments)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (DCA, "critical_tol", -1),
        (DCA, "critcal_tol", 1),
        (BDCA, "shrink", 1),
        (BDCA, "grow", 0.5),
        (BDCA, "first_step", np.inf),
        (BDCAPlus, "directions", "coordinates"),
        (BDCAPlus, "directions", np.eye(2)),
        (BDCAPlus, "poll_shrink", 1),
        (BDCAPlus, "boost", "no"),
        (GFD, "majoriser", "cubic"),
        (GFD, "lipschitz", 1.0),
        (RFD, "grid", 0),
        (RFD, "max_step", 0),
        (PRA, "eps", np.nan),
    ],
)
def test_settings_are_checked_when_made(kind, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        kind(**{name: value})


def test_settings_are_frozen_values():
    rows = [[1, 0], [0, 1], [-1, -1]]
    assert len({BDCAPlus(directions=rows), BDCAPlus(directions=np.array(rows)), BDCAPlus()}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        DCA().critical_tol = 1


def test_callback_and_history_see_the_same_iterates():
    seen = []
    result = dcx.minimize(example(), [[0], [1]], method="dca", history=True, callback=seen.append)
    assert isinstance(result, OptimizeResult)
    assert [step.nit for step in seen] == list(range(1, result.nit + 1))
    np.testing.assert_array_equal([step.x for step in seen], result.history.x[1:])
    assert result.history.x.shape == (result.nit + 1, 2, 1)


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_verbose_reports_on_standard_error(capsys, monkeypatch, with_tqdm):
    if not with_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    problem = SquaredNorm() + Linear([1, 1]) - L1Norm()
    dcx.minimize(problem)
    assert capsys.readouterr().err == ""
    dcx.minimize(problem, verbose=True)
    dcx.multistart(problem, 7, verbose=True)
    captured = capsys.readouterr()
    assert captured.out == ""
    assert "iterations" in captured.err
    assert "7 starts" in captured.err
