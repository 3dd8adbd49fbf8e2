"""Making, printing, storing and refusing expressions."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

import dcx
from dcx import functions as fn
from twins.blocks import NONSMOOTH, SMOOTH, draw

NAN_MATRIX = np.array([[1, 2], [np.nan, 4]])


def test_arithmetic():
    f, x = fn.SquaredNorm(), [1, 2]
    assert (2 * f - f / 4 + 1)(x) == 9.75
    assert (1 - (-f) * np.float64(2) + (+f))(x) == 16
    assert (np.float32(2) * f - (f - fn.L1Norm()))(x) == 8
    assert sum([f, f, f])(x) == 15
    assert (0 * fn.L2Norm())(x) == 0


def test_compositions_nest_and_distribute():
    rng = np.random.default_rng(0)
    A, B, c, a, b, x = (rng.normal(size=shape) for shape in [(4, 3), (3, 2), 4, 4, 3, 2])
    f = fn.Linear(c) + fn.LeastSquares(A.T, b) - 2 * fn.L2Norm() + 3
    assert_allclose(f.compose(A, a).compose(sparse.coo_array(B), b)(x), f(A @ (B @ x + b) + a))


def test_huber_is_scipys_and_labels_may_be_binary():
    x = np.linspace(-3, 3, 7)
    assert_allclose(fn.Huber(1.5)(x), special.huber(1.5, x).sum())
    assert fn.Logistic(np.eye(2), [0, 1])([1, 2]) == fn.Logistic(np.eye(2), [-1, 1])([1, 2])
    assert fn.Logistic(np.eye(2), [True, True])([-1e4, 1e4]) == 1e4


def test_a_long_sum_does_not_recurse():
    total = sum(fn.SquaredNorm() for _ in range(5_000))
    assert total([1]) == pickle.loads(pickle.dumps(total))([1]) == 5_000
    assert len(repr(total)) < 300


def test_deep_nesting_does_not_recurse():
    f, top = fn.L1Norm(), fn.Max(0)
    for depth in range(1500):
        f, top = -f.compose([[1]], [1]), fn.Max(top, depth)
    assert (f([0]), top([0])) == (1500, 1499)


def test_an_expression_that_doubles_is_refused_quickly():
    f = fn.SquaredNorm()
    with pytest.raises(ValueError, match="at most 1,000,000 terms"):
        for _ in range(100):
            f = f + f


def test_printing():
    f = 1.5 * fn.SquaredNorm() + fn.Linear([1, 1]) - (fn.L1Norm() + 0.5 * fn.SquaredNorm()) - 2
    assert repr(f) == "1.5*SquaredNorm() + Linear([1, 1]) - L1Norm() - 0.5*SquaredNorm() - 2"
    f = -fn.LargestK(2).compose(sparse.eye_array(9)) + fn.LeastSquares(np.ones((8, 9)), np.ones(8))
    assert repr(f) == "-LargestK(2).compose(<sparse 9x9 matrix>) + LeastSquares(<8x9 matrix>, <8 numbers>)"
    assert repr(fn.Max(fn.Quadratic([[1]]), 0)) == "Max(Quadratic([[1]]), 0)"
    assert repr(fn.Convex(np.linalg.norm, np.sign)) == "Convex(norm)"


@pytest.mark.parametrize("name", [name for name in SMOOTH + NONSMOOTH if name not in ("Smooth", "Convex")])
def test_pickling(name):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        f, x = draw(rng, 3, [], [name]).expression + 1, rng.normal(size=3)
        value, stored = f(x), pickle.dumps(f)
        assert b"dcx.functions._" not in stored
        assert b"_core.objectives" not in stored
        for twin in (pickle.loads(stored), copy.deepcopy(f)):
            assert (twin(x), repr(twin)) == (value, repr(f))


def test_callables_pickle_by_reference():
    f = fn.Smooth(np.sum, np.ones_like) - fn.Convex(np.linalg.norm, np.sign)
    assert pickle.loads(pickle.dumps(f))([3, 4]) == 2


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.float32,
        np.int8,
        lambda A: np.repeat(A, 2, axis=1)[:, ::2],
        lambda A: A.astype(">f8"),
        *(sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_array, sparse.dia_array),
        lambda A: sparse.coo_array((np.r_[A.ravel(), A.ravel()] / 2, np.tile(np.indices(A.shape).reshape(2, -1), 2))),
    ],
)
def test_any_kind_of_matrix(convert):
    A = np.arange(6.0).reshape(2, 3)
    assert fn.LeastSquares(convert(A), [1, 2])([1, 1, 1]) == 52


@pytest.mark.parametrize("store", [np.array, np.asfortranarray, sparse.csc_array, sparse.csr_array])
def test_data_are_copied(store):
    A, b = store(np.eye(2)), np.ones(2)
    f = fn.LeastSquares(A, b) + fn.Linear(b)
    A *= 5
    b *= 7
    assert f([1, 1]) == 2


def test_a_sparse_matrix_may_be_all_zero_or_huge():
    assert fn.MaxAffine(sparse.csr_array((2, 3)), [1, 2])([1, 1, 1]) == 2
    n = 200_000
    assert (fn.Quadratic(sparse.eye_array(n)) - fn.L1Norm().compose(sparse.eye_array(n)))(np.ones(n)) == -n / 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fn.LeastSquares(NAN_MATRIX, [1, 2]), r"A\[1, 0\] is nan"),
        (lambda: fn.Quadratic(sparse.csr_array(NAN_MATRIX)), r"Q\[1, 0\] is nan"),
        (lambda: fn.MaxAffine([[np.inf]], [0]), r"C\[0, 0\] is inf"),
        (lambda: fn.MaxAffine([[1e200]], [0]), "C is too large"),
        (lambda: fn.MaxAffine([[1]], [0, 1]), "d has 2 entries, but C has 1 rows"),
        (lambda: fn.LeastSquares([[1]], [np.nan]), r"b\[0\] is nan"),
        (lambda: fn.LeastSquares([1, 2], [1]), "A must have 2 dimensions"),
        (lambda: fn.LeastSquares(np.ones((0, 2)), []), "A is empty"),
        (lambda: fn.LeastSquares([[1], [1, 2]], [1, 2]), "A must be a rectangular"),
        (lambda: fn.Quadratic(np.ones((2, 3))), "Q must be square"),
        (lambda: fn.Quadratic(np.eye(2), [1]), "c has 1 entries"),
        (lambda: fn.Linear([]), "c is empty"),
        (lambda: fn.Logistic(np.eye(3), [-1, 0, 1]), "y must hold the labels"),
        (lambda: fn.Huber(0), "delta must be positive"),
        (lambda: fn.LargestK(0), "k must be at least 1"),
        (lambda: fn.LargestK(3).compose(np.eye(2)), "k of LargestK.3. exceeds the 2"),
        (lambda: fn.Linear([1, 2]) - fn.LargestK(3), "k of LargestK.3. exceeds the 2"),
        (lambda: fn.LargestK(10**30)([1, 2]), "exceeds the 2"),
        (lambda: fn.Linear([1]) + fn.Linear([1, 2]), r"Linear\(\[1\]\) takes 1 variables, but Linear\(\[1, 2\]\)"),
        (lambda: fn.Linear([1]).compose(np.eye(2)), "A has 2 rows"),
        (lambda: fn.Linear([1])([1, 2]), "x has shape"),
        (lambda: np.nan * fn.L1Norm(), "factor of a term must be finite"),
        (lambda: fn.L1Norm() + np.inf, "constant term must be finite"),
        (lambda: (1e200 * (1e200 * fn.L1Norm()))([1]), "overflow"),
        (lambda: fn.Max(), "at least one piece"),
        (lambda: fn.Max(0, -fn.L1Norm()), r"pieces\[1\] .* -L1Norm\(\) is concave"),
        (lambda: fn.Max(-fn.SquaredNorm()), r"-SquaredNorm\(\) is concave"),
        (lambda: fn.Max(fn.Quadratic([[1, 2], [2, 1]])), "is not convex"),
        (lambda: fn.Max(fn.Linear([1]), fn.Linear([1, 2])), r"pieces\[1\] of Max takes 2"),
        (lambda: fn.Smooth(np.sin, np.cos)([1, 2]), r"fun of Smooth\(sin\) must return a number"),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fn.L1Norm() * fn.L2Norm(), r"real number only, not by L2Norm\(\)"),
        (lambda: np.ones(2) * fn.L1Norm(), "real number only"),
        (lambda: fn.L1Norm() + np.sin, "unsupported operand"),
        (lambda: fn.Quadratic([[1j]]), "Q must be .* real"),
        (lambda: fn.Quadratic(sparse.csr_array([[1j]])), "Q must hold real"),
        (lambda: fn.LargestK(1.5), "k must be an integer"),
        (lambda: fn.Max([fn.SquaredNorm()]), r"pieces\[0\] of Max must be an expression"),
        (lambda: fn.Convex(np.sum, None), "subgrad must be callable"),
        (lambda: fn.Smooth(lambda x: None, np.cos)([1]), "must return real numbers"),
    ],
)
def test_bad_types_are_named(make, message):
    with pytest.raises(TypeError, match=message):
        make()


@pytest.mark.parametrize(
    "term",
    [fn.L2Norm(), 2 * fn.LinfNorm(), fn.L1Norm().compose([[1, -1]]), fn.L1Norm().compose(np.eye(2), [1, 0]), fn.Max(0)],
    ids=repr,
)
def test_an_added_kink_has_a_value_but_the_published_methods_refuse_it(term):
    f = fn.SquaredNorm() + term
    assert f([1, 2]) == 5 + term([1, 2])
    with pytest.raises(ValueError, match="smooth everywhere"):
        dcx.minimize(f, [1, 2], method=dcx.methods.DCA.published())
