"""Problems with compiled objectives that use their structure."""

from dcx.problems._clustering import Clustering
from dcx.problems._localization import SourceLocalization

__all__ = ["Clustering", "SourceLocalization"]
