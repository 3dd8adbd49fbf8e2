"""The towns of peninsular Spain."""

from pathlib import Path

import numpy as np

from dcx._common.validation import FloatArray


def spanish_towns() -> FloatArray:
    """Longitude and latitude of the places of more than 500 inhabitants in peninsular Spain.

    Returns
    -------
    ndarray of shape (3865, 2)
        Degrees east and north. Each call returns a new array.

    Notes
    -----
    The data is a selection from GeoNames (https://www.geonames.org), under the Creative Commons Attribution 4.0
    licence (https://creativecommons.org/licenses/by/4.0/). Keep that credit with any copy.

    Examples
    --------
    >>> from dcx.datasets import spanish_towns
    >>> spanish_towns().shape
    (3865, 2)
    """
    return np.loadtxt(Path(__file__).with_name("spanish_towns.csv"), delimiter=",")
