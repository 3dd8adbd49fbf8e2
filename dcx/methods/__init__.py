"""Frozen settings of the methods. Pass one to `dcx.minimize` as ``method``."""

from dcx.methods._bundle import Bundle
from dcx.methods._dca import BDCA, DCA, BDCAPlus
from dcx.methods._feasible_directions import GFD, RFD
from dcx.methods._pra import PRA

__all__ = ["BDCA", "DCA", "GFD", "PRA", "RFD", "BDCAPlus", "Bundle"]
