import numpy as np
from numpy.typing import NDArray

from dcx._core.objectives.clustering.points import Points
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context

class ClusteringObjective(Objective):
    lloyd_steps: int
    def __init__(
        self,
        context: Context,
        points: Points,
        k: int,
        published: bool = False,
        effort: int = 1,
        least_shift: float = 0,
        keeps_time: bool = False,
    ) -> None: ...
    def labels(self) -> NDArray[np.int32]: ...
    def empty_clusters(self) -> int: ...
    def fits_exactly(self) -> bool: ...
    def round_to_single(self) -> None: ...
