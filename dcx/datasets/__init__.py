"""Small data sets that come with the package."""

from dcx.datasets._towns import spanish_towns

__all__ = ["spanish_towns"]
