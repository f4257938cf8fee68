"""Figures for a paper, under the name that `import msltreg.plot` and `ms.plot` both reach."""

from msltreg.report.plot import *  # noqa: F403
from msltreg.report.plot import __all__  # noqa: F401
