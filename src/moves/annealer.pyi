import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context

class Annealer:
    def __init__(
        self,
        context: Context,
        starts: NDArray[np.intp] | None,
        columns: NDArray[np.int32] | None,
        values: NDArray[np.float32],
        linear: NDArray[np.float32],
        curvatures: NDArray[np.float32],
        n_batches: int,
        n_threads: int,
    ) -> None: ...
    def scatter(self) -> None: ...
    def gather(self, point: NDArray[np.float32]) -> None: ...
    def measure(self, temperature: float) -> tuple[float, float]: ...
    def cool(self, temperatures: FloatArray) -> None: ...
    def harvest(self, crosses: bool) -> NDArray[np.float32]: ...
    def crossed(self, point: NDArray[np.float32], mate: NDArray[np.float32]) -> NDArray[np.float32]: ...
