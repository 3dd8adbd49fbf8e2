"""What the estimators share: the pickle format and seeds."""

from numbers import Integral
from typing import Any, Self, TypeAlias

import numpy as np

from dcx._distributed import is_dask
from dcx._storage import Stored

RandomState: TypeAlias = "int | np.random.RandomState | np.random.Generator | None"


class StoredEstimator(Stored):
    """Pickles an estimator as its parameters and its other attributes, which must be plain data.

    List it before `BaseEstimator` among the bases. A parameter added in a later release takes its default when an
    older pickle is loaded. A lazy Dask result is left out, since it would bring its data or its cluster along.
    """

    def _state(self) -> dict[str, Any]:
        parameters = self.get_params(deep=False)  # type: ignore[attr-defined]
        attributes = {
            name: value for name, value in vars(self).items() if name not in parameters and not is_dask(value)
        }
        return {"parameters": parameters, "attributes": attributes}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        estimator = cls(**state["parameters"])
        vars(estimator).update(state["attributes"])
        return estimator


def as_rng(random_state: RandomState) -> np.random.Generator:
    """Turn scikit-learn's `random_state` into a generator.

    As in scikit-learn, None draws on NumPy's global state, and an instance is advanced by each fit.
    """
    if isinstance(random_state, np.random.Generator):
        return random_state
    if random_state is None or isinstance(random_state, np.random.RandomState):
        source: Any = np.random if random_state is None else random_state
        return np.random.default_rng(source.randint(2**32, size=4, dtype=np.uint32))
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return np.random.default_rng(int(random_state))
    raise ValueError(
        f"random_state must be None, a non-negative integer, a RandomState or a Generator, not {random_state!r}"
    )
