"""CVXPY's affine atoms, and its products. Each rule takes the builder, the atom and its translated arguments."""

from collections.abc import Callable
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcx._graph.program import Kind
from dcx._graph.vector import Vector
from dcx.cvxpy._builder import Builder, Convention
from dcx.cvxpy._operand import Operand, Untranslatable

Rule: TypeAlias = Callable[..., Vector]

# A cumulative sum of more entries gets variables of its own. Written out, it has as many terms as their square.
_LONGEST_WRITTEN_SUM = 100


def _add(build: Builder, atom: Any, *terms: Operand) -> Vector:
    parts = [term.spread(atom.shape) for term in terms]
    offset = parts[0].offset
    for part in parts[1:]:
        offset = offset + part.offset
    parts = [part for part in parts if part.rows.size] or parts[:1]
    if len(parts) == 1:
        return Vector(parts[0].rows, parts[0].columns, parts[0].values, offset)
    rows, columns = np.concatenate([part.rows for part in parts]), np.concatenate([part.columns for part in parts])
    return Vector(rows, columns, np.concatenate([part.values for part in parts]), offset)


def _sum(build: Builder, atom: Any, y: Operand) -> Vector:
    entries, length = y.runs(atom.axis)
    return entries.sum(length)


def _multiply(build: Builder, atom: Any, a: Operand, b: Operand) -> Vector:
    if b.is_constant:
        a, b = b, a
    if a is b:
        return build.model.square(a.vector)
    if not a.is_constant:
        return build.model.product(a.spread(atom.shape), b.spread(atom.shape))
    scaled = b.spread(atom.shape) * (a.array if a.size == 1 else a.spread(atom.shape).offset)
    return scaled if scaled.values.all() else scaled.without_zeros()


def _divide(build: Builder, atom: Any, a: Operand, b: Operand) -> Vector:
    if b.is_constant:
        if not b.array.all():
            raise Untranslatable("a division by zero")
        return a.spread(atom.shape) * (1 / b.spread(atom.shape).offset)
    # A divisor of known sign has a domain, which keeps a solve from stepping over the pole.
    model, divisor = build.model, atom.args[1]
    sign = build.sign(b.vector) or (1 if divisor.is_nonneg() else -1 if divisor.is_nonpos() else 0)
    if not sign and build.is_nlp:
        build.conventions.append(Convention(atom, b.vector))
        sign = 1
    inverse = sign * model.power(sign * b.vector, -1) if sign else model.smooth(Kind.ODD_POWER, b.vector, -1)
    return _multiply(build, atom, a, Operand(b.shape, inverse))


def _matmul(build: Builder, atom: Any, a: Operand, b: Operand) -> Vector:
    if not (a.shape and b.shape):
        return _multiply(build, atom, a, b)
    if a is b and len(a.shape) == 1:
        return build.model.sum_squares(a.vector)
    inner = a.shape[-1]
    if max(len(a.shape), len(b.shape)) <= 2 and (a.is_constant or b.is_constant):
        height, width = a.size // inner, b.size // inner
        if a.is_constant:
            left = _matrix(a, (height, inner))
            return b.mapped(left if width == 1 else _repeated(left, width, is_left=True))
        right = _matrix(b, (inner, width)).T
        return a.mapped(right if height == 1 else _repeated(right, height, is_left=False))
    # The factors of each term, by batch, row, column and inner index.
    rows, columns = np.atleast_2d(a.places), np.atleast_2d(b.places) if len(b.shape) == 1 else b.places.swapaxes(-1, -2)
    rows, columns = np.broadcast_arrays(rows[..., :, None, :], columns[..., None, :, :])
    if rows.size != atom.size * inner:
        raise Untranslatable("a batched product to which this version of CVXPY gives the wrong shape")
    first, second = a.take(rows), b.take(columns)
    if a.is_constant or b.is_constant:
        return (second * first.offset if a.is_constant else first * second.offset).without_zeros().sum(inner)
    return build.model.product(first, second).sum(inner)


def _matrix(factor: Operand, shape: tuple[int, int]) -> Any:
    return (factor.constant if sparse.issparse(factor.constant) else factor.array).reshape(shape)


def _repeated(matrix: Any, count: int, is_left: bool) -> Any:
    """The matrix acting on each of `count` columns of an array in C order, or else on each of its rows."""
    factors = sparse.coo_array(matrix), sparse.eye_array(count, format="coo")
    return sparse.kron(*(factors if is_left else factors[::-1]), format="coo")


def _select(build: Builder, atom: Any, y: Operand) -> Vector:
    """An atom that picks or moves entries says which, when it is evaluated on their places."""
    return y.take(np.asarray(atom.numeric([y.places]), np.intp))


def _index(build: Builder, atom: Any, y: Operand) -> Vector:
    return y.take(y.places[atom._orig_key])


def _assemble(build: Builder, atom: Any, *parts: Operand) -> Vector:
    """The same for one that joins arrays, or pads with zeros."""
    firsts = np.cumsum([1] + [part.size for part in parts])
    whole = Operand((firsts[-1],), Vector.stack([Vector.constant(0.0), *(part.vector for part in parts)]))
    places = atom.numeric([part.places + first for part, first in zip(parts, firsts, strict=False)])
    return whole.take(np.asarray(places, np.intp))


def _trace(build: Builder, atom: Any, y: Operand) -> Vector:
    return y.take(y.places.diagonal(axis1=-2, axis2=-1)).sum(y.shape[-1])


def _cumsum(build: Builder, atom: Any, y: Operand) -> Vector:
    places = y.lines(atom.axis)
    if places.shape[-1] > _LONGEST_WRITTEN_SUM and build.takes_variables:
        return build.add_running_sums(y.take(places), places.shape[-1]).sum_by(places.ravel(), y.size)
    later, earlier = np.tril_indices(places.shape[-1])
    return y.take(places[..., earlier]).sum_by(places[..., later].ravel(), y.size)


def from_gradient(build: Builder, atom: Any, *arguments: Operand) -> Vector:
    """Any other affine atom. CVXPY gives its matrices, in Fortran order, as the gradient of a copy on new variables."""
    if any(len(given.shape) > 2 for given in arguments):  # the gradient is then wrong, or crashes, in some versions
        raise Untranslatable(f"the atom {type(atom).__name__} of an array with more than two axes")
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


_SELECTING = "special_index transpose reshape Promote broadcast_to diag_mat upper_tri"
_UNCHANGING = "real conj nonneg_wrap nonpos_wrap psd_wrap nsd_wrap symmetric_wrap hermitian_wrap skew_symmetric_wrap"

#: By the name of the atom's class.
AFFINE_RULES: dict[str, Rule] = {
    "AddExpression": _add,
    "NegExpression": lambda build, atom, y: -y.vector,
    "Sum": _sum,
    "index": _index,
    "multiply": _multiply,
    "DivExpression": _divide,
    "MulExpression": _matmul,
    "cumsum": _cumsum,
    "imag": lambda build, atom, y: Vector.constant(np.zeros(y.size)),
    **dict.fromkeys(["trace", "Trace"], _trace),
    **dict.fromkeys(_SELECTING.split(), _select),
    **dict.fromkeys(["Hstack", "Vstack", "Concatenate", "diag_vec"], _assemble),
    **dict.fromkeys(_UNCHANGING.split(), lambda build, atom, y: y.vector),
}
