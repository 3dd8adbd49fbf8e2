"""Problems with compiled objectives that use their structure."""

from dcx.problems._clustering import Clustering
from dcx.problems._localization import SourceLocalization
from dcx.problems._scaling import Scaling

__all__ = ["Clustering", "Scaling", "SourceLocalization"]
