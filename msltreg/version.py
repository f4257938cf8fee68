"""The version of the package, and of what it runs on."""

import platform
from collections.abc import Iterable
from importlib import import_module

__version__ = "0.2.0"


def software(libraries: Iterable[str] = ()) -> str:
    """The versions in use, for a methods paragraph."""
    names = ("NumPy", "SciPy", "pandas", *libraries)
    *others, last = (f"{name} {import_module(name.lower()).__version__}" for name in names)
    return f"msltreg {__version__} on Python {platform.python_version()}, with {', '.join(others)} and {last}"
