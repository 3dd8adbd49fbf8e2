from collections.abc import Callable

from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray

def negative_curvature(
    product: Callable[[FloatArray], ArrayLike], one_sided: ArrayLike, most_products: int = 10
) -> FloatArray | None: ...
