"""A quadratic that stands for kinks over the length of an exchange.

An exchange carries many of a loss's entries across their kinks, so neither the slopes nor the curvature at one point
say much of it. Each kink is rounded into a softplus, and the sum of those is expanded to second order.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit

from dcx._common.validation import FloatArray
from dcx.functions import Hinge, L1Norm, LargestK, LinfNorm, MaxAffine
from dcx.functions._derivatives import Derivatives, Loss
from dcx.functions._plan import Summand

# So many widths away from a kink, an entry's share in it is 0 or 1 to rounding.
_CLEAR = 40


def can_be_rounded(term: Summand) -> bool:
    """Whether the term is an added kink of a kind that is known here."""
    return term.weight > 0 and isinstance(term.block, Hinge | L1Norm | LargestK | LinfNorm | MaxAffine)


def add_rounded(derivatives: Derivatives, term: Summand, x: FloatArray, share: float) -> None:
    """The width of the rounding is a share of the entries' typical distance from their kinks."""
    weight, block = term.weight, term.block
    inner = block._argument(term.inner)  # type: ignore[attr-defined]
    A = sparse.eye_array(x.size, format="csc") if inner is None else inner.matrix.array
    products = A @ x
    y = products if inner is None or inner.offset is None else products + inner.offset
    signs = np.array([[1.0]] if isinstance(block, Hinge | MaxAffine) else [[1.0], [-1.0]])
    pieces, is_ranked = signs * y, not isinstance(block, Hinge | L1Norm)
    if is_ranked:  # the sum of the k largest is k t plus a hinge at t, for the best t
        k = min(block._k if isinstance(block, LargestK) else 1, pieces.size - 0.01)
        pieces = pieces - np.sort(pieces, axis=None)[-int(np.ceil(k))]
    distances = np.abs(pieces[pieces != 0])
    scores = pieces / (share * np.median(distances)) if distances.size else pieces
    if is_ranked:
        scores = scores - brentq(lambda t: expit(scores - t).sum() - k, -_CLEAR, _CLEAR)
    shares = expit(scores)
    bends = shares * (1 - shares) / (share * np.median(distances) if distances.size else 1.0)
    derivatives.linear += weight * (A.T @ (signs * shares).sum(axis=0))
    roots = np.sqrt(bends.sum(axis=0))
    scaled = sparse.csc_array(sparse.diags_array(roots) @ A) if sparse.issparse(A) else roots[:, None] * A
    derivatives.losses.append(Loss(weight, scaled, -roots * products, None))
    if is_ranked:  # t follows the entries, which takes their common part out of the curvature
        common = (A.T @ (signs * bends).sum(axis=0))[None]
        derivatives.losses.append(Loss(-weight / bends.sum(), common, -common @ x, None))
