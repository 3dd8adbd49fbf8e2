"""Problems with compiled objectives that use their structure."""

from dcx.problems._clustering import Clustering

__all__ = ["Clustering"]
