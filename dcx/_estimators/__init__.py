"""The scikit-learn estimators, which `dcx` imports on first use."""

try:
    import sklearn  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "sklearn":
        raise
    raise ImportError(
        "dcx.KMeans and dcx.MDS need scikit-learn: pip install scikit-learn. "
        "dcx.minimize solves dcx.problems.Clustering and dcx.problems.Scaling without it."
    ) from None
