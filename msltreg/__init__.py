"""Multistate life tables from regression."""

from msltreg.errors import DataError, ModelError, MsltWarning
from msltreg.lifetable.profiles import grid
from msltreg.lifetable.rates import Rates
from msltreg.lifetable.table import LifeTable
from msltreg.version import __version__

__all__ = [
    "DataError",
    "LifeTable",
    "ModelError",
    "MsltWarning",
    "Rates",
    "__version__",
    "grid",
]
