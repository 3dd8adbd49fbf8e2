"""Multidimensional scaling as a scikit-learn estimator."""

import time
import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from scipy.spatial.distance import squareform
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from dcx._common import points
from dcx._common.effort import Effort, as_effort
from dcx._common.threads import as_threads
from dcx._common.validation import FloatArray, as_count, as_floats, as_number, refuse_masked
from dcx._estimators import _metrics
from dcx._estimators._common import RandomState, StoredEstimator, as_rng
from dcx._estimators._embedding import Budget, Fit, Settings, fit_table
from dcx._estimators._features import fit_features
from dcx._estimators._placing import Map
from dcx._estimators._rows import find_copies, hash_rows
from dcx.problems._pair_table import Table, as_real_array, describe_disconnection
from dcx.problems._scaling import PLANS, as_dimension
from dcx.problems._sparse_table import as_matrix, read_table, without_zeros

_INITS = ("auto", "random", "classical_mds", "warn")  # the last is scikit-learn's mark for "not given"


class MDS(StoredEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Multidimensional scaling, metric or not, in place of `sklearn.manifold.MDS`.

    It adds weights, missing dissimilarities and `transform`. It takes any number of rows of features: past 20,000
    distinct ones it works on sampled pairs, in time and memory that grow linearly.

    Parameters
    ----------
    n_components : int, default=2
    metric_mds : bool, default=True
        If False, only the order of the dissimilarities counts: distances are fitted to disparities, which never fall
        as the dissimilarity rises, are equal where it ties, and have a weighted mean square of 1. As in
        scikit-learn, a precomputed dissimilarity of zero is then missing.
    n_init : int, default=1
        The number of starts, of which the best is kept. More `effort` gains more than more starts.
    init : {"auto", "random", "classical_mds"}, default="auto"
        "auto" compares classical scaling with maps grown from samples of the objects.
    max_iter : int, default=300
        The most iterations after each start.
    verbose : int, default=0
        Show progress on long work.
    eps : float, default=1e-6
        Iterations end once they lower the stress by less than this share of it. scikit-learn divides by the sum of
        squared distances instead, so the same `eps` is stricter here.
    n_jobs : int or None, default=None
        Threads, which never change the result. None and -1 take what OpenMP allows, -2 one fewer, and so on.
    random_state : int, RandomState, Generator or None, default=None
    dissimilarity : {"euclidean", "precomputed"}, optional
        The name that `metric` had before scikit-learn 1.8.
    metric : str or callable, default="euclidean"
        "precomputed", or any metric of `sklearn.metrics.pairwise_distances`.
    metric_params : dict or None, default=None
    normalized_stress : bool or "auto", default="auto"
        Whether `stress_` is Kruskal's Stress-1. "auto" is True for non-metric scaling only.
    effort : {"fast", "default", "thorough"}, default="default"
        How many restarts "auto" makes, and how hard single objects look for a better place. "fast" samples pairs
        past 4,000 distinct rows, and "thorough" only if the table would take over half of the machine's memory.
    max_time : float or None, default=None
        Seconds after which the best map so far is returned. A table is always computed in full, and every row
        is given a place.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, n_components)
    stress_ : float
        The weighted sum over pairs of (dissimilarity - distance)^2 at `embedding_`, with the disparity in non-metric
        scaling. Stress-1 is the root of this over the weighted sum of squared distances. Where pairs were
        sampled it is an estimate, from pairs that took no part in the fit.
    dissimilarity_matrix_ : ndarray of shape (n_samples, n_samples)
        Built anew at each access. Pairs of weight zero are NaN. After a fit to a sparse table it is sparse.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` has column names.

    See Also
    --------
    dcx.problems.Scaling : The same problem for `dcx.minimize`, which also takes constraints.

    Examples
    --------
    >>> from dcx import MDS
    >>> from scipy.spatial.distance import pdist
    >>> model = MDS(random_state=0).fit([[0, 0, 1], [3, 0, 1], [0, 4, 1], [3, 4, 1]])
    >>> pdist(model.embedding_).round(3)
    array([3., 4., 5., 5., 4., 3.])
    """

    _curve: FloatArray | None = None  # of a non-metric fit
    _hashes: Any = None  # of the samples, if the fit needed them
    _anchors: Any = None  # the samples that stand for all in `transform`, and their weights; None for all

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric_mds: bool = True,
        n_init: int = 1,
        init: str = "auto",
        max_iter: int = 300,
        verbose: int = 0,
        eps: float = 1e-6,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        dissimilarity: str = "deprecated",
        metric: _metrics.Metric | bool = "euclidean",
        metric_params: dict[str, Any] | None = None,
        normalized_stress: bool | str = "auto",
        effort: Effort = "default",
        max_time: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.metric_mds = metric_mds
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.verbose = verbose
        self.eps = eps
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.dissimilarity = dissimilarity
        self.metric = metric
        self.metric_params = metric_params
        self.normalized_stress = normalized_stress
        self.effort = effort
        self.max_time = max_time

    def fit(self, X: Any, y: Any = None, init: ArrayLike | None = None, weights: Any = None) -> Self:
        """Find the map.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            With ``metric="precomputed"``, the dissimilarities instead: square or condensed, and NaN where missing; or
            a sparse matrix whose stored entries are the known pairs, explicit zeros included.
        y : ignored
        init : array_like of shape (n_samples, n_components), optional
            The start. It overrides the parameters `init`, `n_init` and `n_components`.
        weights : array_like, optional
            Weights of the pairs, square or condensed. A pair of weight zero is missing. They may be sparse if the
            dissimilarities are. With features, they make the fit use the full table.
        """
        began = time.perf_counter()
        self._check_parameters()
        n_threads, is_table = self._count_threads(), self._metric() == "precomputed"
        given = None if init is None else as_floats(init, "init", ndim=2)
        dim = int(self.n_components) if given is None else as_dimension(given.shape[1], "the width of init")
        # A fit from a start that is not random is repeatable, as scikit-learn's is.
        repeatable = self.random_state is None and (given is not None or self.init == "classical_mds")
        deadline = np.inf if self.max_time is None else began + self.max_time
        budget = Budget(as_rng(0 if repeatable else self.random_state), deadline, n_threads, bool(self.verbose))
        settings = self._settings(dim)

        samples: Any = None if is_table else self._read_samples(X)
        parameters = {} if is_table else _metrics.fix_parameters(samples, self._metric(), self.metric_params)
        measure = _metrics.Measure(self._metric(), parameters, n_threads)
        read, hashes, anchors = None, None, None
        if samples is None:
            read = self._read_table(X, weights)
        elif weights is not None:
            read = read_table(measure.within(samples), weights, n_threads)
        n = samples.shape[0] if read is None else len(read.row_weights)
        if given is not None and len(given) != n:
            raise ValueError(f"init has {len(given)} rows, but there are {n} samples")
        if read is None:
            best, read, hashes, anchors = fit_features(samples, measure, given, settings, budget)
        else:
            best = self._fit_table(read, given, settings, budget)

        self.embedding_ = best.x
        self.stress_ = best.stress_one if settings.normalized else best.stress
        self.n_iter_ = max(best.n_iter, 1)
        self._samples, self._fixed_params, self._hashes = samples, parameters, hashes
        self._anchors = None if anchors is None else tuple(anchors)
        self._dissimilarities = None if read is None else as_matrix(read, read.targets)
        has_gaps = read is not None and read.has_missing and read.graph is None
        self._missing = np.packbits(read.weights == 0) if read is not None and has_gaps else None
        self._length, self._curve = best.length, best.curve
        return self

    def fit_transform(self, X: Any, y: Any = None, init: ArrayLike | None = None, weights: Any = None) -> Any:
        """Fit, and return `embedding_`."""
        return self.fit(X, init=init, weights=weights).embedding_

    def transform(self, X: Any, weights: Any = None) -> Any:
        """Place new objects, each where its stress against the fixed map is least.

        After a non-metric fit, their dissimilarities are first turned into disparities as the fitted ones were.
        After a fit on sampled pairs, a weighted sample of the map stands for all of it, unless `weights` are given.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_new, n_features)
            A copy of a fitted sample takes that sample's place. With ``metric="precomputed"``, the dissimilarities to
            the fitted objects instead, of shape (n_new, n_samples), and NaN or not stored where missing.
        weights : array_like or sparse matrix of shape (n_new, n_samples), optional
        """
        check_is_fitted(self)
        is_table, n = self._samples is None, len(self.embedding_)
        X = validate_data(
            self, _unmasked(X, is_table), reset=False, accept_sparse="csr", ensure_all_finite=not is_table
        )
        X = points.as_table(X, "X") if issparse(X) else X
        if weights is not None:
            weights = points.as_table(weights, "weights") if issparse(weights) else as_real_array(weights, "weights")
            if weights.shape != (X.shape[0], n):
                raise ValueError(f"weights must have shape {(X.shape[0], n)}, not {weights.shape}")
        fitted = Map(self.embedding_, np.arange(n), self._length, self._curve, self._count_threads())
        if is_table:
            return fitted.place_table(X, weights)
        if weights is not None:
            return fitted.place_rows(X, self._samples, self._measure(), weights)

        places, is_new = np.empty((X.shape[0], self.embedding_.shape[1])), np.ones(X.shape[0], bool)
        copies, originals = find_copies(
            X, self._samples, hash_rows(self._samples) if self._hashes is None else self._hashes
        )
        places[copies], is_new[copies] = self.embedding_[originals], False
        samples: Any = self._samples
        if self._anchors is not None:
            members, weights = self._anchors
            fitted, samples = fitted._replace(places=self.embedding_[members], objects=members), samples[members]
        if is_new.any():
            places[is_new] = fitted.place_rows(X if is_new.all() else X[is_new], samples, self._measure(), weights)
        return places

    @property
    def dissimilarity_matrix_(self) -> Any:
        """The square matrix of the fitted dissimilarities."""
        check_is_fitted(self)
        if self._dissimilarities is None:
            return squareform(self._measure().within(self._samples))
        if issparse(self._dissimilarities):
            return self._dissimilarities.copy()
        if self._missing is None:
            return squareform(self._dissimilarities)
        missing = np.unpackbits(self._missing, count=self._dissimilarities.size)
        return squareform(np.where(missing, np.nan, self._dissimilarities))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        precomputed = self._metric() == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.allow_nan = tags.input_tags.positive_only = precomputed
        tags.input_tags.sparse = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return int(self.embedding_.shape[1])

    def _is_metric(self) -> bool:
        # Before scikit-learn 1.8, `metric` said whether the scaling is metric.
        return bool(self.metric if isinstance(self.metric, bool | np.bool_) else self.metric_mds)

    def _metric(self) -> _metrics.Metric:
        if self.dissimilarity != "deprecated":
            return self.dissimilarity
        return "euclidean" if isinstance(self.metric, bool | np.bool_) else self.metric

    def _measure(self) -> _metrics.Measure:
        return _metrics.Measure(self._metric(), self._fixed_params, self._count_threads())

    def _count_threads(self) -> int:
        if self.n_jobs is None:
            return as_threads(None)
        if not isinstance(self.n_jobs, Integral) or self.n_jobs == 0:
            raise ValueError(f"n_jobs must be None or an integer other than 0, not {self.n_jobs!r}")
        return as_threads(self.n_jobs if self.n_jobs > 0 else max(as_threads(None) + 1 + self.n_jobs, 1))

    def _check_parameters(self) -> None:
        as_dimension(self.n_components, "n_components")
        as_count(self.max_iter, "max_iter")
        as_number(self.eps, "eps")
        as_effort(self.effort)
        self._count_threads()
        if self.n_init != "warn":
            as_count(self.n_init, "n_init")
        if not isinstance(self.verbose, bool | np.bool_):
            as_count(self.verbose, "verbose", least=0)
        if self.max_time is not None:
            as_number(self.max_time, "max_time", finite=False)
        if not isinstance(self.init, str) or self.init not in _INITS:
            raise ValueError(
                f"init must be 'auto', 'random' or 'classical_mds', not {self.init!r}; arrays go to fit(X, init=...)"
            )
        if not isinstance(self.normalized_stress, bool | np.bool_) and self.normalized_stress != "auto":
            raise ValueError(f"normalized_stress must be True, False or 'auto', not {self.normalized_stress!r}")
        if not isinstance(self.metric_mds, bool | np.bool_):
            raise TypeError(f"metric_mds must be True or False, not {self.metric_mds!r}")
        if not isinstance(self.metric, str | bool | np.bool_) and not callable(self.metric):
            raise TypeError(f"metric must be a name or a callable, not {self.metric!r}")
        if not isinstance(self.metric_params, dict | None):
            raise TypeError(f"metric_params must be a dict or None, not {self.metric_params!r}")
        if self.dissimilarity not in ("deprecated", "euclidean", "precomputed"):
            raise ValueError(f"dissimilarity must be 'euclidean' or 'precomputed', not {self.dissimilarity!r}")
        if self.dissimilarity != "deprecated" and self.metric not in (True, False, "euclidean", self.dissimilarity):
            raise ValueError("dissimilarity and metric are one setting, and they disagree: give only metric")

    def _settings(self, dim: int) -> Settings:
        ordinal = not self._is_metric()
        normalized = ordinal if self.normalized_stress == "auto" else bool(self.normalized_stress)
        n_init = 1 if self.n_init == "warn" else self.n_init
        plan = PLANS[self.effort]._replace(tolerance=float(self.eps))
        return Settings(dim, ordinal, normalized, self.init, n_init, self.max_iter, self.effort, plan)

    def _read_samples(self, X: Any) -> Any:
        """A copy of the features, which `transform` will need."""
        samples = validate_data(self, _unmasked(X, False), accept_sparse="csr", copy=True, order="C")
        if issparse(samples):
            return points.as_table(samples, "X").astype(float, copy=False)
        if samples.shape[0] == samples.shape[1] > 1 and np.array_equal(samples, samples.T):
            message = "X is a symmetric matrix, and its rows are taken as features. Is metric='precomputed' meant?"
            warnings.warn(message, stacklevel=3)
        return samples

    def _read_table(self, X: Any, weights: Any) -> Table:
        X, n_threads = _unmasked(X, True), self._count_threads()
        is_condensed = getattr(X, "ndim", None) == 1 or (isinstance(X, list | tuple) and X and np.isscalar(X[0]))
        if not is_condensed and not issparse(X):
            return read_table(validate_data(self, X, ensure_all_finite=False), weights, n_threads, "X")
        table = read_table(X, weights, n_threads, "X")
        if hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.n_features_in_ = len(table.row_weights)
        return table

    def _fit_table(self, read: Table, given: FloatArray | None, settings: Settings, budget: Budget) -> Fit:
        zero_is_missing = settings.ordinal and self._metric() == "precomputed"
        table = without_zeros(read, budget.n_threads) if zero_is_missing else read
        if cause := describe_disconnection(table):
            warnings.warn(cause, stacklevel=3)
        if given is None and self.init == "classical_mds" and read.has_missing:
            raise ValueError(
                "init='classical_mds' needs every dissimilarity, in a dense table: otherwise use init='auto'"
            )
        return fit_table(table, given, settings, budget)


def _unmasked(X: Any, precomputed: bool) -> Any:
    """A masked dissimilarity is missing; a masked feature is refused."""
    if precomputed and np.ma.isMaskedArray(X):
        return as_real_array(X, "X")
    refuse_masked(X, "X")
    return X
