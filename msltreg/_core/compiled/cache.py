"""Keeping a kernel's machine code between sessions, under a name that changes with all that goes into it.

numba's own cache watches only the file of the kernel itself, trusts what it reads, and fails when it cannot write.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import sha256
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from msltreg._core.output import atomically

_CHECKSUM_BYTES = sha256().digest_size
_SOURCES: dict[str, bytes] = {}


def note_source(name: str) -> None:
    """Read a module's file while it is being imported, since an upgrade may replace it before anything is compiled."""
    with suppress(OSError, AttributeError, KeyError):  # typed at a prompt, or kept in an archive
        _SOURCES[name] = Path(str(sys.modules[name].__file__)).read_bytes()


def _home(value: Any) -> str:
    """The name of the module that defines a function or class, or of a module itself."""
    return value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))


def _has_compiled_code(module: ModuleType) -> bool:
    return module.__name__ in _SOURCES or any(_home(value).split(".")[0] == "numba" for value in vars(module).values())


def _frozen(value: Any) -> Any:
    """What numba would write into the machine code for a global or an argument's type, or None."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_frozen(part) for part in value]
    if isinstance(value, type) and issubclass(value, tuple):
        return getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    if isinstance(value, numba.types.BaseTuple):
        return getattr(value, "fields", None), [_frozen(part) for part in value]
    return repr(value) if isinstance(value, Number | str | np.generic | numba.types.Type) else None


def _ingredients(module: ModuleType, seen: set[str]) -> Iterator[Any]:
    """A module's constants, wherever they were made, its compiled source, and the same of what that source uses."""
    seen.add(module.__name__)
    names = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    yield [(name, frozen) for name, value in names.items() if (frozen := _frozen(value)) is not None]
    if not _has_compiled_code(module):
        return
    if module.__name__ not in _SOURCES:
        note_source(module.__name__)
    yield _SOURCES.get(module.__name__)
    for value in names.values():
        used = sys.modules.get(_home(value))
        if used is None or used.__name__ in seen or used.__name__.split(".")[0] != module.__name__.split(".")[0]:
            continue
        if used is value or _has_compiled_code(used):
            yield from _ingredients(used, seen)


def _digest(*parts: Any) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:16]


class KernelCache(FunctionCache):
    """One file for each kernel, processor and set of argument types, in the folder that numba chooses.

    Whatever goes wrong in reading or writing it costs only a compilation.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def _file(self, signature: Any, codegen: Any) -> tuple[Path, list[Path]]:
        """Where the machine code belongs, and the module's files that were compiled from other source."""
        versions = numba.__version__, llvmlite.__version__
        source = _digest(versions, *_ingredients(sys.modules[self._function.__module__], set()))
        target = _digest(sys.version_info[:2], codegen.magic_tuple(), _frozen(tuple(signature)))
        folder, stem = Path(self.cache_path), Path(self._function.__code__.co_filename).stem
        stale = [path for path in folder.glob(f"{stem}.*.nb[ci]") if source not in path.name]
        return folder / f"{stem}.{self._function.__name__}-{source}-{target}.nbc", stale

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path, _ = self._file(signature, context.codegen())
        with suppress(Exception):
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if sha256(code).digest() == checksum:  # damaged machine code may still load, and give wrong numbers
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._impl.check_cachable(result):
            return
        path, stale = self._file(signature, result.codegen)
        code = dumps(self._impl.reduce(result))
        for other in stale:
            with suppress(OSError):
                other.unlink()
        with suppress(OSError), atomically(path) as temporary:
            temporary.write_bytes(sha256(code).digest() + code)
