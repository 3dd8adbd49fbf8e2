"""The linear system of a Newton step, against NumPy's dense eigenvalues and products."""

import numpy as np
import pytest
from scipy import sparse

from dcx._core.linear.system import solve_in_turn
from dcx._core.runtime.context import Context

# The variables, and how many rows there are of each length.
SHAPES = {
    "small": (12, {1: 8, 3: 10, 12: 2}),
    "diagonal": (120, {1: 300}),
    "sparse": (200, {1: 150, 2: 200}),
    "long rows": (200, {1: 150, 2: 100, 30: 12}),
    "full rows": (150, {1: 150, 140: 40}),
    "all three": (260, {1: 200, 3: 60, 40: 6, 200: 5}),
    "more long rows than variables": (130, {26: 200}),
    "dense factor": (300, {5: 700}),
}


def random_rows(rng, n, counts):
    lengths = rng.permutation(np.repeat(list(counts), list(counts.values())))
    columns = np.concatenate([rng.choice(n, length, replace=False) for length in lengths])
    return sparse.csr_array((rng.normal(size=columns.size), columns, np.r_[0, lengths.cumsum()]), (lengths.size, n))


@pytest.mark.parametrize("negative_share", [0, 0.1])
@pytest.mark.parametrize("shape", SHAPES)
def test_systems_whose_rows_come_and_go(shape, negative_share):
    rng, (n, counts) = np.random.default_rng(0), SHAPES[shape]
    rows = random_rows(rng, n, counts)
    arrays = rows.indptr, rows.indices.astype(np.intp), rows.data
    systems, matrices, expected = [], [], []
    for turn, share in enumerate([0.6, 0.6, 1, 1, 0.9, 0.05, 0.05, 0, 0.5, 1]):
        weights = 10 ** rng.uniform(-2, 2, rows.shape[0]) * (rng.random(rows.shape[0]) < share)
        weights[rng.random(weights.size) < negative_share] *= -1
        matrix = (rows.T @ sparse.diags_array(weights) @ rows).toarray()
        expected.append(turn % 3 != 1)
        shift = (1e-3 if expected[-1] else -1e-3) - np.linalg.eigvalsh(matrix)[0]
        systems.append((arrays, weights, shift, np.ones(n)))
        matrices.append(matrix + shift * np.eye(n))
    assert solve_in_turn(Context(), n, systems) == expected
    for matrix, system, is_definite in zip(matrices, systems, expected, strict=True):
        if is_definite:  # the floor on the diagonal moves the answer a little
            assert np.abs(matrix @ system[3] - 1).max() <= 1e-9 * np.abs(matrix).max() * np.abs(system[3]).max()


def test_a_tree_and_long_rows_need_memory_only_for_their_entries():
    rng, n = np.random.default_rng(1), 30_000
    children = np.arange(1, n)
    edges = np.c_[children, (rng.random(n - 1) * children).astype(np.intp)].ravel()
    starts = np.r_[np.arange(0, edges.size, 2), edges.size + np.arange(0, n + 1, 300)]
    arrays = starts, np.r_[edges, np.arange(n)], np.r_[np.tile([1.0, -1.0], n - 1), np.ones(n)]
    rows, right = sparse.csr_array(arrays[::-1]), rng.normal(size=n)
    x = right.copy()
    assert solve_in_turn(Context(), n, [(arrays, np.ones(rows.shape[0]), 1.0, x)]) == [True]
    assert np.abs(rows.T @ (rows @ x) + x - right).max() < 1e-6
