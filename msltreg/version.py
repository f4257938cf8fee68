"""The version of the package, and of what it runs on."""

import platform
from collections.abc import Iterable

__version__ = "0.2.0"


def software(libraries: Iterable[str] = ()) -> str:
    """The versions in use, for a methods paragraph."""
    from importlib.metadata import version

    *others, last = (f"{name} {version(name)}" for name in ("NumPy", "SciPy", "pandas", *libraries))
    return f"msltreg {__version__} on Python {platform.python_version()}, with {', '.join(others)} and {last}"
