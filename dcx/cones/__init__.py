"""Polyhedral cones {d : A_ub d <= 0, A_eq d = 0}, and finite sets of directions that positively span them."""

from dcx.cones._generators import Generators, generators
from dcx.cones._positive_basis import positive_basis
from dcx.cones._sample import sample
from dcx.cones._spans import spans

__all__ = ["Generators", "generators", "positive_basis", "sample", "spans"]
