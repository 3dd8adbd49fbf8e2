from dcx._core.geometry.cones.enumeration import Enumeration

class Pivoting(Enumeration):
    @property
    def degeneracy(self) -> float: ...
