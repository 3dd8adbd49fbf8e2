"""CVXPY's affine atoms, and its products. Each rule takes the model, the atom and its translated arguments."""

from collections.abc import Callable
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcx._graph.model import Model
from dcx._graph.vector import Vector
from dcx.cvxpy._operand import Operand, Untranslatable

Rule: TypeAlias = Callable[..., Vector]


def _add(model: Model, atom: Any, *terms: Operand) -> Vector:
    parts = [term.spread(atom.shape) for term in terms]
    joined = [np.concatenate([getattr(part, name) for part in parts]) for name in ("rows", "columns", "values")]
    return Vector(joined[0], joined[1], joined[2], np.add.reduce([part.offset for part in parts]))


def _sum(model: Model, atom: Any, y: Operand) -> Vector:
    entries, length = y.runs(atom.axis)
    return entries.sum(length)


def _multiply(model: Model, atom: Any, a: Operand, b: Operand) -> Vector:
    if b.is_constant:
        a, b = b, a
    if not a.is_constant:
        return model.product(a.spread(atom.shape), b.spread(atom.shape))
    return (b.spread(atom.shape) * a.spread(atom.shape).offset).without_zeros()


def _divide(model: Model, atom: Any, a: Operand, b: Operand) -> Vector:
    if not b.is_constant:
        raise Untranslatable("a division by a variable (multiply by cp.inv_pos of it, if it is positive)")
    if not b.array.all():
        raise Untranslatable("a division by zero")
    return a.spread(atom.shape) * (1 / b.spread(atom.shape).offset)


def _matmul(model: Model, atom: Any, a: Operand, b: Operand) -> Vector:
    if not (a.shape and b.shape):
        return _multiply(model, atom, a, b)
    if max(len(a.shape), len(b.shape)) > 2:
        return from_gradient(model, atom, a, b)
    inner = b.shape[0]
    height, width = a.size // inner, b.size // inner
    if a.is_constant:
        left = _matrix(a, (height, inner))
        return b.vector.mapped(left if width == 1 else _repeated(left, width, is_left=True))
    if b.is_constant:
        right = _matrix(b, (inner, width)).T
        return a.vector.mapped(right if height == 1 else _repeated(right, height, is_left=False))
    rows, columns = np.broadcast_arrays(a.places.reshape(height, 1, inner), b.places.reshape(inner, width).T)
    return model.product(a.take(rows), b.take(columns)).sum(inner)


def _matrix(factor: Operand, shape: tuple[int, int]) -> Any:
    return (factor.constant if sparse.issparse(factor.constant) else factor.array).reshape(shape)


def _repeated(matrix: Any, count: int, is_left: bool) -> Any:
    """The matrix acting on each of `count` columns of an array in C order, or else on each of its rows."""
    factors = sparse.coo_array(matrix), sparse.eye_array(count, format="coo")
    return sparse.kron(*(factors if is_left else factors[::-1]), format="coo")


def _select(model: Model, atom: Any, y: Operand) -> Vector:
    """An atom that picks or moves entries says which, when it is evaluated on their places."""
    return y.take(np.asarray(atom.numeric([y.places]), np.intp))


def _assemble(model: Model, atom: Any, *parts: Operand) -> Vector:
    """The same for one that joins arrays, or pads with zeros."""
    firsts = np.cumsum([1] + [part.size for part in parts])
    whole = Operand((firsts[-1],), Vector.stack([Vector.constant(0.0), *(part.vector for part in parts)]))
    places = atom.numeric([part.places + first for part, first in zip(parts, firsts, strict=False)])
    return whole.take(np.asarray(places, np.intp))


def _trace(model: Model, atom: Any, y: Operand) -> Vector:
    return y.take(y.places.diagonal(axis1=-2, axis2=-1)).sum(y.shape[-1])


def _cumsum(model: Model, atom: Any, y: Operand) -> Vector:
    places = y.places.ravel() if atom.axis is None or not y.shape else np.moveaxis(y.places, atom.axis, -1)
    later, earlier = np.tril_indices(places.shape[-1])
    return y.take(places[..., earlier]).sum_by(places[..., later].ravel(), y.size)


def from_gradient(model: Model, atom: Any, *arguments: Operand) -> Vector:
    """Any other affine atom. CVXPY gives its matrices, in Fortran order, as the gradient of a copy on new variables."""
    leaves = [
        cp.Constant(given.constant) if given.is_constant else cp.Variable(given.shape, value=np.zeros(given.shape))
        for given in arguments
    ]
    twin = atom.copy(leaves)
    if not twin.is_affine():
        raise Untranslatable(f"the atom {type(atom).__name__} of these arguments")
    total, gradients = Vector.constant(np.ravel(twin.value, "F")), twin.grad
    for leaf, given in zip(leaves, arguments, strict=True):
        if not given.is_constant:
            matrix = gradients[leaf] if sparse.issparse(gradients[leaf]) else np.reshape(gradients[leaf], (1, 1))
            total += given.take(given.places.T).mapped(matrix.T)
    return total[np.arange(atom.size).reshape(atom.shape, order="F")]


_SELECTING = "index special_index transpose reshape Promote broadcast_to diag_mat upper_tri"
_UNCHANGING = "real conj nonneg_wrap nonpos_wrap psd_wrap nsd_wrap symmetric_wrap hermitian_wrap skew_symmetric_wrap"

#: By the name of the atom's class.
AFFINE_RULES: dict[str, Rule] = {
    "AddExpression": _add,
    "NegExpression": lambda model, atom, y: -y.vector,
    "Sum": _sum,
    "multiply": _multiply,
    "DivExpression": _divide,
    "MulExpression": _matmul,
    "cumsum": _cumsum,
    "imag": lambda model, atom, y: Vector.constant(np.zeros(y.size)),
    **dict.fromkeys(["trace", "Trace"], _trace),
    **dict.fromkeys(_SELECTING.split(), _select),
    **dict.fromkeys(["Hstack", "Vstack", "Concatenate", "diag_vec"], _assemble),
    **dict.fromkeys(_UNCHANGING.split(), lambda model, atom, y: y.vector),
}
