"""The second paper's Table 1

The mean number of vertices of [-10, 10]ⁿ at which a method that maximises max(Cx + d) stays put, over problems with
standard normal C (m by n) and d. Each cell is the count by dcx, then the published one in brackets. The last column
counts the vertices at which dcx and brute force from the definitions disagree, for any of the methods.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import Bounds

import dcx
from bench.harness import Options, Table
from dcx.functions import MaxAffine
from dcx.methods import GFD, PRA
from tests.twins import vertices

METHODS = {
    "DCA (stationary)": ("dca", vertices.is_stationary),
    "PRA, eps = 0.1": (PRA(eps=0.1), lambda C, d, x: vertices.is_pra_fixed(C, d, x, 0.1)),
    "PRA, eps = 10": (PRA(eps=10), lambda C, d, x: vertices.is_pra_fixed(C, d, x, 10)),
    "GFD": (GFD(max_step=20, eps=1e-4), vertices.is_gfd_fixed),
}
PUBLISHED = {
    (50, 5): [13.8, 8.9, 8.7, 2.8],
    (100, 5): [15.5, 10.9, 10.6, 2.5],
    (50, 10): [33.2, 14.1, 13.9, 12.8],
    (100, 10): [52.2, 22.2, 21.9, 14.2],
}


def run(options: Options) -> Iterator[Table]:
    problems = 5 if options.quick else 100
    table = Table(f"Fixed points, {problems} problems a row", ["m", "n", *METHODS, "Disagreements"])
    for (m, n), published in PUBLISHED.items():
        corners, counts, disagreements = vertices.all_vertices(n), np.zeros(len(METHODS)), 0
        for seed in range(problems):
            rng = np.random.default_rng([m, n, seed])
            C, d = rng.normal(size=(m, n)), rng.normal(size=m)
            for column, (method, is_fixed) in enumerate(METHODS.values()):
                result = dcx.multistart(-MaxAffine(C, d), corners, bounds=Bounds(-10, 10), method=method, maxiter=1)
                fixed = (result.all_x == corners).all(axis=1)
                counts[column] += fixed.sum() / problems
                disagreements += np.count_nonzero(fixed != [is_fixed(C, d, x) for x in corners])
        cells = (f"{ours:.1f} ({theirs})" for ours, theirs in zip(counts, published, strict=True))
        table.add(m, n, *cells, disagreements)
    yield table
