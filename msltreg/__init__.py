"""Multistate life tables from regression."""

from msltreg.errors import DataError, ModelError, MsltWarning
from msltreg.version import __version__

__all__ = [
    "DataError",
    "ModelError",
    "MsltWarning",
    "__version__",
]
