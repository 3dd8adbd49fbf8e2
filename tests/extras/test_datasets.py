from pathlib import Path

import numpy as np

import dcx.datasets


def test_towns_lie_on_the_peninsula():
    towns = dcx.datasets.spanish_towns()
    assert towns.shape == (3865, 2)
    assert np.all(towns > [-9.4, 35.95]) and np.all(towns < [3.4, 43.8])
    madrid, palma = np.array([-3.70, 40.42]), np.array([2.65, 39.57])
    assert np.linalg.norm(towns - madrid, axis=1).min() < 0.02
    assert np.linalg.norm(towns - palma, axis=1).min() > 1


def test_each_call_returns_its_own_array():
    dcx.datasets.spanish_towns()[:] = 0
    assert dcx.datasets.spanish_towns().any()


def test_the_file_carries_its_credit():
    header = Path(dcx.datasets.__file__).with_name("spanish_towns.csv").read_text()[:400]
    assert "GeoNames" in header and "CC BY 4.0" in header
