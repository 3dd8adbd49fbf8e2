"""Each translated atom has CVXPY's own value, on random arguments, shapes and axes."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from dcx._graph.problem import ModelProblem
from dcx._restating.blocks import read_blocks
from dcx._restating.step import Statement
from dcx.cvxpy._builder import value_at
from dcx.cvxpy._operand import dense
from dcx.cvxpy._translation import Translation

IS_RECENT = tuple(map(int, cp.__version__.split(".")[:2])) >= (1, 9)


def assert_same_value(expression, rng, is_nlp=False):
    """Random weights on the entries show one that is out of place."""
    weights = rng.normal(size=expression.shape)
    translation = Translation(cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, expression)))), is_nlp)
    x = np.resize(translation.variables.start()[0], translation.model.n)
    translation.builder.complete(x)
    assert all(value_at(rows, x) == pytest.approx(0, abs=1e-10) for rows in translation.builder.definitions())
    ours = ModelProblem(translation.model, translation.objective)(x)
    assert ours == pytest.approx(np.ravel(weights) @ dense(expression.value).ravel(), rel=1e-10, abs=1e-10)


def argument(rng, shape, positive=False):
    """An affine expression in two variables."""
    x, t = cp.Variable(shape, value=rng.normal(size=shape)), cp.Variable(value=rng.normal())
    y = cp.multiply(rng.normal(size=shape), x) + t
    return y + (rng.uniform(0.2, 2, shape) - y.value if positive else rng.normal(size=shape))


def shapes(rng):
    m, n, k = rng.integers(2, 6, 3).tolist()
    return [(), (1,), (n,), (m, 1), (1, n), (m, n), (m, n, k)]


ENTRYWISE = {
    "abs": cp.abs,
    "pos": cp.pos,
    "neg": cp.neg,
    "square": cp.square,
    "exp": cp.exp,
    "logistic": cp.logistic,
    "huber": cp.huber,
    "huber with a parameter": lambda y: cp.huber(y, cp.Parameter(nonneg=True, value=0.3)),
    "scalene": lambda y: cp.scalene(y, 2, 3),
    "maximum": lambda y: cp.maximum(y, -2 * y, 0.5),
    "maximum with a constant": lambda y: cp.maximum(0.2, y),
    "minimum": lambda y: cp.minimum(y, cp.sum(y)),
    "minimum with a constant": lambda y: cp.minimum(y, 0.3),
    "product": lambda y: cp.multiply(y, cp.exp(y)),
    "quotient": lambda y: y / np.arange(1, y.size + 1).reshape(y.shape),
    "division": lambda y: (y - 1) / y + 2 / cp.exp(y) + y / -cp.abs(cp.sum(y)),
    "own product": lambda y: cp.multiply(y, y),
    "huge limits": lambda y: cp.minimum(y, 1e20) + cp.maximum(y, -np.inf) + cp.pos(y - np.inf),
    "nested": lambda y: cp.logistic(cp.abs(cp.square(y) - 1) - cp.exp(cp.minimum(y, 1))),
    **{f"power {p}": lambda y, p=p: cp.power(y, p) for p in (0, 1, 4)},
}
ON_POSITIVES = {
    "sqrt": cp.sqrt,
    "log": cp.log,
    "log1p": cp.log1p,
    "inv_pos": cp.inv_pos,
    "entr": cp.entr,
    "xexp": cp.xexp,
    "rel_entr": lambda y: cp.rel_entr(y, cp.sum(y)) + 2 * cp.rel_entr(y, 3) + 3 * cp.rel_entr(0.5, y),
    "kl_div": lambda y: cp.kl_div(cp.sum(y), y) + 2 * cp.kl_div(y, 3) + 3 * cp.kl_div(0, y),
    "geo_mean": lambda y: cp.geo_mean(cp.vec(y, "F")),
    "weighted geo_mean": lambda y: cp.geo_mean(cp.hstack([cp.vec(y, "F"), 2]), np.arange(y.size + 1) % 4),
    "inv_prod": lambda y: cp.inv_prod(cp.vec(y, "F")),
    "power with a parameter": lambda y: cp.power(y, cp.Parameter(value=1.7)),
    "norm 0.5": lambda y: cp.pnorm(cp.vec(y, "F"), 0.5),
    "harmonic_mean": lambda y: cp.harmonic_mean(cp.vec(y, "F")),
    **{f"power {p}": lambda y, p=p: cp.power(y, p) for p in (-1.5, 0.3, 1.5, 3)},
}
if IS_RECENT:
    ENTRYWISE |= {name: getattr(cp.nlp, name) for name in ("sin", "cos", "sinh", "tanh", "asinh", "normcdf")}
    ON_POSITIVES |= {"tan": lambda y: cp.nlp.tan(1.5 * y - 1.6), "atanh": lambda y: cp.nlp.atanh(y - 1.1)}


@pytest.mark.parametrize("p", [-2, 3, 6, 7])
def test_whole_powers_of_either_sign(p):
    rng = np.random.default_rng(0)
    assert_same_value(argument(rng, (3, 4)) ** p, rng, is_nlp=True)


@pytest.mark.parametrize("name", ENTRYWISE | ON_POSITIVES)
def test_entrywise(name):
    rng = np.random.default_rng(list(name.encode()))
    for shape in shapes(rng):
        assert_same_value((ENTRYWISE | ON_POSITIVES)[name](argument(rng, shape, name in ON_POSITIVES)), rng)


REDUCING = {
    "sum": cp.sum,
    "max": cp.max,
    "min": cp.min,
    "log_sum_exp": cp.log_sum_exp,
    "norm1": cp.norm1,
    "norm2": lambda y, **along: cp.pnorm(y, 2, **along),
    "norm_inf": cp.norm_inf,
    "ptp": cp.ptp,
    "prod": cp.prod,
}
if IS_RECENT:
    REDUCING |= {"sum_squares": cp.sum_squares, "sum_largest": lambda y, **along: cp.sum_largest(y, 1.5, **along)}
    REDUCING["geo_mean"] = lambda y, axis, keepdims: cp.geo_mean(
        cp.abs(y), np.arange(1, y.size // cp.sum(y, axis).size + 1), axis=axis, keepdims=keepdims
    )


@pytest.mark.parametrize("name", REDUCING)
def test_reductions(name):
    rng = np.random.default_rng(list(name.encode()))
    for shape in shapes(rng)[1:]:
        axes = [None, *range(len(shape))]
        if IS_RECENT:
            axes += [-1] + [(0, 2)] * (len(shape) == 3 and "norm" not in name)
        elif len(shape) == 3 and name != "sum":
            continue
        for axis in axes:
            keepdims = bool(rng.integers(2)) and axis is not None
            assert_same_value(REDUCING[name](argument(rng, shape), axis=axis, keepdims=keepdims), rng)


#: Of an m by n matrix Y, a vector y of n entries, and a source of constants.
OTHERS = {
    "slice": lambda Y, y, C: Y[::-1, 1:],
    "entry": lambda Y, y, C: Y[-1, 0] + y[1],
    "row and column": lambda Y, y, C: cp.hstack([Y[1], Y[:, 0], 2.0]),
    "lists": lambda Y, y, C: Y[[1, 0, 1], [0, 1, 0]],
    "mask": lambda Y, y, C: Y[C(*Y.shape) > -0.8],
    "new axis": lambda Y, y, C: y[None, :] + Y,
    "transpose": lambda Y, y, C: Y.T,
    "reshape C": lambda Y, y, C: cp.reshape(Y, Y.shape[::-1], order="C"),
    "reshape F": lambda Y, y, C: cp.reshape(Y, Y.shape[::-1], order="F"),
    "broadcast": lambda Y, y, C: Y + y + Y[:, :1],
    "vstack": lambda Y, y, C: cp.vstack([Y, cp.vstack([y, -y]), C(2, y.size)]),
    "bmat": lambda Y, y, C: cp.bmat([[Y, C(*Y.shape)], [-Y, cp.abs(Y)]]),
    "concatenate": lambda Y, y, C: cp.concatenate([Y, 2 * Y], axis=1),
    "diag of a vector": lambda Y, y, C: cp.diag(y, 1),
    "diag of a matrix": lambda Y, y, C: cp.diag(C(*Y.T.shape) @ Y, -1),
    "upper_tri": lambda Y, y, C: cp.upper_tri(C(*Y.T.shape) @ Y),
    "trace": lambda Y, y, C: cp.trace(Y[:2, :2]) + cp.trace(C(*Y.T.shape) @ Y),
    "cumsum": lambda Y, y, C: cp.cumsum(Y, 0) + 2 * cp.cumsum(Y, 1) + cp.cumsum(y),
    "long cumsum": lambda Y, y, C: cp.cumsum(cp.cumsum(C(120, Y.shape[0]) @ Y, 0), 0).T + cp.cumsum(y[0] + C(120)),
    "cumprod": lambda Y, y, C: cp.cumprod(Y, 0) + 2 * cp.cumprod(Y, 1) + cp.cumprod(y),
    "cummax": lambda Y, y, C: cp.cummax(Y, 0) + 2 * cp.cummax(Y, 1) + cp.cummax(y),
    "maximum of infinities": lambda Y, y, C: cp.max(cp.hstack([y, -np.inf])) + cp.min(cp.hstack([np.inf, y])),
    "diff": lambda Y, y, C: cp.diff(Y, axis=1),
    "mean": lambda Y, y, C: cp.mean(Y, axis=0),
    "convolve": lambda Y, y, C: cp.convolve(C(3), y),
    "kron": lambda Y, y, C: cp.kron(C(2, 3), Y) + cp.kron(Y, C(2, 3)),
    "outer": lambda Y, y, C: cp.outer(C(2), y),
    "left products": lambda Y, y, C: C(3, Y.shape[0]) @ Y + C(Y.shape[0]) @ Y + C(y.size) @ y,
    "right products": lambda Y, y, C: Y @ C(y.size, 3) + y @ C(y.size, 3) + (Y @ C(y.size))[0],
    "sparse products": lambda Y, y, C: sparse.csr_array(C(2, Y.shape[0])) @ Y @ sparse.csc_matrix(C(y.size, 3)),
    "sparse entrywise": lambda Y, y, C: cp.multiply(sparse.csr_array(C(*Y.shape).round()), Y),
    "parameters": lambda Y, y, C: cp.exp(cp.Parameter(Y.shape, value=C(*Y.shape))) @ y * cp.Parameter(value=2.0),
    "bilinear": lambda Y, y, C: Y.T @ Y + (Y @ y)[0] + y @ y,
    "matrix norms": lambda Y, y, C: cp.norm(Y, "fro") + 2 * cp.norm(Y, 1) + 3 * cp.norm(Y, "inf"),
    "norm 3": lambda Y, y, C: cp.norm(y, 3),
    "mixed_norm": lambda Y, y, C: cp.mixed_norm(Y, 2, 1),
    "tv": lambda Y, y, C: cp.tv(Y) + 2 * cp.tv(y),
    "sum_squares": lambda Y, y, C: cp.sum_squares(Y) + cp.quad_over_lin(y, 3),
    "quad_over_lin": lambda Y, y, C: cp.quad_over_lin(Y, cp.exp(y[0])),
    "sum_largest": lambda Y, y, C: cp.sum_largest(Y, 3) + 2 * cp.sum_smallest(y, 2) + cp.sum_largest(y, 1),
    "dotsort": lambda Y, y, C: cp.dotsort(Y, C(3)),
    "quad_form": lambda Y, y, C: cp.quad_form(y, (Q := C(y.size, y.size)) + Q.T),
    "sparse quad_form": lambda Y, y, C: cp.quad_form(y, sparse.diags_array(C(y.size)).tocsc()),
    "wrapped quad_form": lambda Y, y, C: cp.quad_form(y, (F := C(1, y.size)).T @ F, assume_PSD=True),
}
if IS_RECENT:
    OTHERS |= {
        "batched product": lambda Y, y, C: C(2, 3, Y.shape[0]) @ cp.stack([Y, cp.abs(Y)]),
        "batched factors": lambda Y, y, C: cp.stack([Y, -Y]) @ y + (cp.stack([Y, -Y]) @ C(y.size, 1))[:, :, 0],
        "sum over no axis": lambda Y, y, C: cp.sum(Y, axis=()),
        "einsum": lambda Y, y, C: cp.einsum("ij,kj->ki", Y, C(2, y.size)),
        "moved axes": lambda Y, y, C: cp.transpose(cp.broadcast_to(Y, (2, *Y.shape)), (1, 2, 0)),
    }


@pytest.mark.parametrize("name", OTHERS)
def test_other_atoms(name):
    rng = np.random.default_rng(list(name.encode()))
    for _ in range(3):
        m, n = rng.integers(2, 6, 2).tolist()
        expression = OTHERS[name](argument(rng, (m, n)), argument(rng, (n,)), lambda *shape: rng.normal(size=shape))
        assert_same_value(expression, rng)


BLOCKS = {
    "lasso": lambda x, A: cp.sum_squares(A @ x - 1) + 2 * cp.norm1(x) + 3,
    "weighted": lambda x, A: np.arange(5) @ cp.square(A @ x) + np.arange(1, 5) @ cp.abs(x) - cp.norm1(A @ x + 1),
    "ridge": lambda x, A: 3 * cp.sum_squares(x) - cp.max(A @ x + 1) - 2 * cp.norm(A @ x - 1) + A[0] @ x,
    "form": lambda x, A: cp.quad_form(x, A.T @ A - 3 * np.eye(4)),
    "two losses": lambda x, A: cp.sum_squares(A @ x - 1) - 0.1 * cp.sum_squares(x - 2),
    "roots": lambda x, A: np.arange(1, 5) @ cp.sqrt(x + 5) + 2 * cp.power(x[0] + 4, 0.3),
    "logistic": lambda x, A: cp.sum(cp.logistic(A @ x)) / 5 + cp.sum_squares(1e3 * x[0]),
    "products": lambda x, A: (A @ x + 1)[:4] @ (2 - x) + cp.sum_squares(A @ x) - 3 * x[0] * x[1],
    "groups": lambda x, A: cp.sum_squares(A @ x) + 2 * cp.norm(x[::2] - 1) + cp.norm(x[1::2]),
    "largest": lambda x, A: cp.sum(cp.huber(A @ x - 1, 0.5)) + cp.norm1(x) - cp.sum_largest(cp.abs(x), 2),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_sums_of_blocks_are_recognised(name):
    rng = np.random.default_rng(0)
    x = cp.Variable(4, value=rng.normal(size=4))
    objective = BLOCKS[name](x, rng.normal(size=(5, 4)))
    translation = Translation(cp.Problem(cp.Minimize(objective)))
    blocks = read_blocks(Statement(ModelProblem(translation.model, translation.objective), None, (4,))).restated.problem
    assert blocks(x.value) == pytest.approx(objective.value, rel=1e-12)


def test_a_chain_of_products_stays_small():
    rng = np.random.default_rng(0)
    state = cp.Variable(4, value=rng.normal(size=4))
    for _ in range(40):
        state = np.linalg.qr(rng.normal(size=(4, 4)))[0] @ state
    assert Translation(cp.Problem(cp.Minimize(state[0]))).objective.rows.size <= 4
    assert_same_value(state, rng)


def test_nodes_that_nothing_reads_are_dropped():
    rng = np.random.default_rng(0)
    X, Y = argument(rng, (9, 9)), argument(rng, (9, 9), positive=True)
    trace = cp.sum(cp.diag(cp.huber(X @ cp.log(Y))))
    assert Translation(cp.Problem(cp.Minimize(trace))).model.n_nodes == 9 + 2 * 81
    assert_same_value(trace, rng)


def test_a_shared_expression_is_translated_once():
    distances = cp.norm(cp.Variable((50, 2)), axis=1)
    problem = cp.Problem(cp.Minimize(0), [distances[i] >= 1 for i in range(50)])
    assert Translation(problem).model._n_nodes == 50
