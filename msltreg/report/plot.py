"""`msltreg.plot`, under the path that it had in 0.1.0."""

from msltreg.plot import *  # noqa: F403
