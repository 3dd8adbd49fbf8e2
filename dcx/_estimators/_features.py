"""From rows of features to a map: equal rows are merged, and the rest get a full table or sampled pairs."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._estimators._embedding import Budget, Fit, Settings, fit_table
from dcx._estimators._metrics import Measure
from dcx._estimators._rows import Distinct, find_equals, hash_rows
from dcx._estimators._sampled import SAMPLINGS, SampledSearch
from dcx._estimators._strata import Sample
from dcx.problems._ordinal import BYTES_A_PAIR
from dcx.problems._pair_table import Table, allocate_pairs, as_table, physical_memory
from dcx.problems._scaling import Plan

LEAST_TO_MERGE = 256  # fewer rows cost next to nothing anyway
MERGED_SHARE = 0.7  # merged rows need a table of weights too, so with more distinct ones they would take more memory
MEMORY_SHARE = 0.5  # of the machine's, that a table may take when there is another way


class FeatureFit(NamedTuple):
    """A map of all the rows, and what the estimator keeps of the way to it."""

    fit: Fit
    table: Table | None  # of all the rows, if it was made
    hashes: Any
    anchors: Sample | None  # the rows that stand for all, unless each stands for itself


def fit_features(X: Any, measure: Measure, given: FloatArray | None, settings: Settings, budget: Budget) -> FeatureFit:
    """Map the rows of X, from the `given` start if there is one."""
    n, sampling = X.shape[0], SAMPLINGS[settings.effort]
    hashes = None if n < LEAST_TO_MERGE else hash_rows(X)
    count = n if hashes is None else len(np.unique(hashes))

    def is_affordable(rows: int, weighted: bool) -> bool:
        size = rows * rows / 2 * (8 * weighted + (BYTES_A_PAIR if settings.ordinal else 8))
        return rows <= sampling.most_rows and size <= MEMORY_SHARE * physical_memory()

    # A process may be allowed less memory than the machine has.
    errors = (MemoryError,) if count > sampling.landmarks else ()
    if count > MERGED_SHARE * n and is_affordable(n, False):
        with suppress(*errors):
            table = as_table(measure.within(X), None, budget.n_threads)
            return FeatureFit(fit_table(table, given, settings, budget), table, hashes, None)
    distinct = _merge(X, hashes, measure)

    def fit_sample(sample: Sample, budget: Budget, plan: Plan) -> Fit:
        rows = distinct.firsts[sample.members]
        start = None if given is None else given[rows]
        return _fit_weighted(X[rows], sample.weights, measure, start, settings._replace(plan=plan), budget)

    fit, anchors = None, Sample(np.arange(len(distinct.firsts)), distinct.counts)
    if is_affordable(len(distinct.firsts), True):
        with suppress(*errors):
            fit = fit_sample(anchors, budget, settings.plan)
    if fit is None:
        plan = sampling.plan._replace(tolerance=max(settings.plan.tolerance, sampling.plan.tolerance))
        search = SampledSearch(X, distinct, measure, sampling, budget)
        fit, anchors = search.run(partial(fit_sample, plan=plan), settings.max_iter)
    anchors = anchors._replace(members=distinct.firsts[anchors.members])
    return FeatureFit(fit._replace(x=fit.x[distinct.numbers]), None, hashes, anchors)


def _merge(X: Any, hashes: Any, measure: Measure) -> Distinct:
    """Rows at dissimilarity zero, and alike to all others, have one best place."""
    equals, each = find_equals(X, hashes), np.arange(X.shape[0])
    repeated = np.unique(equals[equals != each])
    return Distinct.of(np.where(np.isin(equals, repeated[measure.parts_copies(X, repeated)]), each, equals))


def _fit_weighted(
    X: Any, counts: FloatArray, measure: Measure, given: FloatArray | None, settings: Settings, budget: Budget
) -> Fit:
    """Map rows that each stand for so many equal ones."""
    weights, filled = allocate_pairs(len(counts)), 0
    for i, count in enumerate(counts[:-1], start=1):
        np.multiply(counts[i:], count, out=weights[filled : filled + len(counts) - i])
        filled += len(counts) - i
    table = as_table(measure.within(X), weights, budget.n_threads)
    del weights
    fit = fit_table(table, given, settings, budget)
    if fit.curve is None:
        return fit
    # Pairs of equal rows have a disparity of zero, and count in the mean square.
    return fit.scaled(float(np.sqrt(counts.sum() * (counts.sum() - 1) / table.row_weights.sum())))
