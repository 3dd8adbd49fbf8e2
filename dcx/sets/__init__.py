"""Feasible sets: membership, projection, and the directions that span the feasible cone at a point.

Pass one as ``constraints=`` to `dcx.minimize`, `dcx.multistart` or `dcx.certify`.
"""

from dcx.sets._box import Box
from dcx.sets._cardinality import Cardinality
from dcx.sets._polyhedron import Affine, Polyhedron
from dcx.sets._simplex import Simplex

__all__ = ["Affine", "Box", "Cardinality", "Polyhedron", "Simplex"]
