from dcx._core.geometry.cones.search import Search

class Pivoting(Search):
    @property
    def degeneracy(self) -> float: ...
