"""Non-metric scaling

Each library gets the dissimilarities ready made and maps them to the plane, on one thread. scikit-learn starts from
classical scaling, its best setting, and runs once, since that start has no seed. Kruskal's Stress-1 is recomputed from
the returned points with scikit-learn's isotonic regression. For dcx it is that of the worst seed, and a time is the
median. The row with the least gain in time comes first.
"""

from collections.abc import Callable, Iterator
from functools import partial
from inspect import signature

import numpy as np
from scipy.spatial.distance import pdist, squareform
from sklearn import datasets, manifold
from sklearn.isotonic import IsotonicRegression
from threadpoolctl import threadpool_limits

import dcx
from bench import dissimilarities
from bench.harness import Options, Table, duration, race
from dcx._common.validation import FloatArray

VERSIONS = ["scikit-learn"]


def cases(options: Options) -> Iterator[tuple[str, FloatArray]]:
    rng = partial(np.random.default_rng, 0)
    makers: dict[str, Callable[[], FloatArray]] = {
        "digits, 300": partial(dissimilarities.digits, 300),
        "ratings with ties, 300": lambda: np.ceil(4 * pdist(rng().random((300, 4)))),
    }
    if not options.quick:
        makers |= {
            "digits, 1000": partial(dissimilarities.digits, 1000),
            "tumours, 569": dissimilarities.tumours,
            "six clusters, 500": lambda: pdist(datasets.make_blobs(500, 8, centers=6, random_state=0)[0]),
            "heavy tails, 300": lambda: pdist(rng().standard_cauchy((300, 4))),
            "cubed distances in a plane, 500": lambda: pdist(rng().random((500, 2))) ** 3,
            "nearly a plane, 300": lambda: pdist(rng().normal(size=(300, 4)) * [1, 0.7, 0.1, 0.05]),
            "uniformly random, 300": partial(dissimilarities.noise, 300),
        }
        if options.data:
            makers["MovieLens, 400"] = partial(dissimilarities.movielens, options.data, 400)
    return ((name, make()) for name, make in makers.items() if options.wants(name))


def ours(square: FloatArray, seed: int) -> FloatArray:
    return dcx.MDS(metric_mds=False, metric="precomputed", random_state=seed).fit_transform(square)


def scikit_learn(square: FloatArray, seed: int) -> FloatArray:
    return manifold.MDS(metric_mds=False, metric="precomputed", init="classical_mds").fit_transform(square)


def stress_one(x: FloatArray, targets: FloatArray) -> float:
    distances = pdist(x)
    residuals = distances - IsotonicRegression().fit_transform(targets, distances)
    return float(np.sqrt(residuals @ residuals / (distances @ distances)))


def run(options: Options) -> Iterator[Table]:
    if "init" not in signature(manifold.MDS).parameters:
        yield Table("Skipped", [], "The classical start needs scikit-learn 1.8 or later.")
        return
    rows = []
    with threadpool_limits(1):
        scikit_learn(squareform(dissimilarities.noise(10)), 0)
        for name, targets in cases(options):
            square = squareform(targets)
            (own,) = race({"dcx": partial(ours, square)}, options.seeds).values()
            (theirs,) = race({"scikit-learn": partial(scikit_learn, square)}, [0], warm_up=False).values()
            stresses = (f"{max(stress_one(x, targets) for x in runs.outputs):.6f}" for runs in (own, theirs))
            rows.append(
                (theirs.seconds / own.seconds, name, *stresses, duration(own.seconds), duration(theirs.seconds))
            )
    columns = ["Data", "Stress-1, dcx", "scikit-learn", "Time, dcx", "scikit-learn", "Times faster"]
    table = Table("Stress and time", columns)
    for ratio, *cells in sorted(rows):
        table.add(*cells, ratio)
    yield table
