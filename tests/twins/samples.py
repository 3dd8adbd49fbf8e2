"""One of each thing that users store, and what can be observed of it.

`python -m tests.twins.samples` writes the samples of a new format version. Those of a released version never change.
"""

import pickle
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize, rosen, rosen_der
from scipy.spatial.distance import pdist

import dcx
from dcx import functions as fn
from dcx._storage import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "project" / "stored"
TABLE = np.sin(np.arange(36.0) ** 2).reshape(12, 3)


def make_samples():
    A, b, x = TABLE[:4], TABLE[4:8, 0], TABLE[0]
    smooth = fn.Linear(x) + fn.Quadratic(A.T @ A, x) + fn.LeastSquares(sp.csr_array(A), b) + fn.SquaredNorm()
    smooth += fn.Logistic(A, [1, -1, 1, 1]) + 2 * fn.Huber(0.5).compose(A, b)
    kinked = fn.L1Norm() + fn.L2Norm() + fn.LinfNorm() + fn.LargestK(2) + fn.MaxAffine(A, b)
    kinked += fn.Max(fn.SquaredNorm(), fn.Linear(x))
    weights = np.arange(1.0, 13)
    return {
        "expression": smooth - 0.1 * kinked,
        "callable blocks": fn.Smooth(np.sum, np.ones_like) - fn.Convex(np.linalg.norm, np.sign),
        "callables": dcx.Problem(np.sum, np.linalg.norm, grad_g=np.ones_like),
        "clustering": dcx.problems.Clustering(TABLE, 1, weights),
        "sparse clustering": dcx.problems.Clustering(sp.csr_array(TABLE.astype(np.float32)), 1),
        "scaling": dcx.problems.Scaling(pdist(TABLE[:3]), 1, weights[:3]),
        "localization": dcx.problems.SourceLocalization(TABLE, weights, weights),
        "box": dcx.sets.Box([0, 0, -np.inf], 0.5),
        "simplex": dcx.sets.Simplex(3),
        "affine": dcx.sets.Affine(A[1:2], b[:1]),
        "polyhedron": dcx.sets.Polyhedron(A, np.abs(b), [[1, 1, 1]], [0]),
        "generators": dcx.cones.generators([[1, 0, 0], [0, 1, 0]]),
        "dca": dcx.methods.DCA.published(),
        "bdca": dcx.methods.BDCA(shrink=0.5),
        "bdca+": dcx.methods.BDCAPlus(directions=[[1], [-2]]),
        "gfd": dcx.methods.GFD(majoriser="quadratic"),
        "rfd": dcx.methods.RFD(grid=3),
        "pra": dcx.methods.PRA(eps=0.1),
        "result": dcx.minimize(smooth, history=True),
        "multistart": dcx.multistart(smooth - kinked, 3, rng=0),
        "certificate": dcx.certify(smooth, x),
        "kmeans": dcx.KMeans(3, random_state=0).fit(TABLE),
        "mds": dcx.MDS(random_state=0).fit(TABLE),
        "newer blocks": fn.Hinge() + fn.GroupNorm([0, 0, 1]) + fn.Power(1.5) + fn.Exp() + fn.LogSumExp(),
        "logarithm": fn.Max(fn.L1Norm(), fn.L2Norm() + 1) - fn.Log().compose(np.eye(3), np.full(3, 2.0)),
        "no h": dcx.Problem(np.sum, grad_g=np.ones_like),
        "constraint": dcx.Constraint(fn.L2Norm(), 1, 2),
        "cardinality": dcx.sets.Cardinality(2),
        "constrained result": dcx.minimize(smooth, constraints=fn.L2Norm() >= 3),
        "non-metric mds": dcx.MDS(metric_mds=False, random_state=0).fit(TABLE),
        "bundle": dcx.methods.Bundle(tol=1e-6),
        "sparse scaling": dcx.problems.Scaling(sp.csr_array([[0, 1, 0], [1, 0, 2.0], [0, 2, 0]]), 1),
        "scipy result": minimize(rosen, [0.5, 0.5], jac=rosen_der, method=dcx.scipy_method),
        "mds of sparse rows": dcx.MDS(random_state=0).fit(sp.csr_array(TABLE)),
    }


def observe(thing):
    """Plain values that show whether `thing` is whole, through its public interface."""
    if isinstance(thing, dict):
        return {key: observe(value) for key, value in thing.items()}
    if isinstance(thing, dcx.Status):
        return thing.name
    if hasattr(thing, "get_params"):
        fitted = {name: value for name, value in vars(thing).items() if name.endswith("_") and name[0] != "_"}
        return thing.get_params() | fitted | {"transform": thing.transform(TABLE[:2] + 0.1)}
    if isinstance(thing, dcx.Constraint):
        return {"lb": thing.lb, "ub": thing.ub, "expression": observe(thing.expression)}
    if hasattr(thing, "project"):
        return thing.project(2 * TABLE[1])
    if hasattr(thing, "rays"):
        return {"rays": thing.rays, "lines": thing.lines}
    if callable(thing):
        return [thing(row) for row in TABLE]
    return dict(vars(thing)) if hasattr(thing, "__dataclass_fields__") else thing


if __name__ == "__main__":
    samples = make_samples()
    with open(FOLDER / f"format_{FORMAT_VERSION}.pickle", "xb") as file:
        pickle.dump({name: (pickle.dumps(thing, 4), observe(thing)) for name, thing in samples.items()}, file, 4)
