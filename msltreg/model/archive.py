"""Saved fits: a zip archive of `fit.json` and NumPy arrays.

The JSON holds plain values, and tagged objects for everything else: {"tuple": [...]}, {"dict": [[key, value], ...]},
{"float": "inf"}, {"array": member of the archive} and {"class": stored name, "fields": {...}}. Reading builds only
the classes listed as storable, and formulas pass the usual check before anything evaluates them.
"""

import io
import json
import math
import zipfile
import zlib
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from msltreg.errors import DataError, ModelError
from msltreg.hazards.coding import Coding
from msltreg.hazards.formula import parse_formula
from msltreg.hazards.prevalence import Prevalence
from msltreg.limits import LIMITS
from msltreg.model.estimates import Estimates
from msltreg.output import atomically
from msltreg.storable import STORABLE
from msltreg.version import __version__

FORMAT = "msltreg fit"
FORMAT_VERSION = 2  # version 1 lacks some fields, whose defaults keep its results
_INDEX = "fit.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    OverflowError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
)


def write(path: str | PathLike[str], every: tuple[Estimates, ...]) -> None:
    if Path(path).is_file() and Path(path).stat().st_size and not _is_a_fit(path):
        raise DataError(
            f"{path} exists and is not a saved fit, so it is left alone. Choose another name, or delete it."
        )
    with atomically(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        index = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "fit": _encode(every, archive),
        }
        archive.writestr(_INDEX, json.dumps(index, allow_nan=False))


def _is_a_fit(path: str | PathLike[str]) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _INDEX in archive.namelist()
    except zipfile.BadZipFile:
        return False


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, np.ndarray):
        name, buffer = f"arrays/{len(archive.filelist)}.npy", io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        archive.writestr(name, buffer.getvalue())
        return {"array": name}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return {"tuple": [_encode(item, archive) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[_encode(key, archive), _encode(item, archive)] for key, item in value.items()]}
    names = {cls: name for name, cls in STORABLE.items()}
    if type(value) not in names:
        raise ModelError(f"The label {value!r} cannot be saved. Make states and levels text or numbers before fitting.")
    return {
        "class": names[type(value)],
        "fields": {f.name: _encode(getattr(value, f.name), archive) for f in fields(value)},
    }


def read(path: str | PathLike[str]) -> tuple[Estimates, ...]:
    content = io.BytesIO(Path(path).read_bytes())  # so that a missing file is not taken for a damaged one
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(member.file_size for member in archive.filelist) > 8 * LIMITS["numbers in one array"]:
                raise ValueError("it unpacks to more than any fit holds")
            index = json.loads(archive.read(_INDEX))
            _check_format(index, path)
            every = _decode(index["fit"], archive)
        for estimates in every or [None]:
            _check_whole(estimates)
        return tuple(every)
    except (DataError, ModelError):
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{path} is damaged, or is not a saved fit ({error}). Copy it again, or fit and save anew."
        ) from None


def _check_format(index: dict[str, Any], path: str | PathLike[str]) -> None:
    if index["format"] != FORMAT or index["format_version"] < 1:
        raise ValueError("it is of another format")
    if index["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {index['format_version']}, from msltreg {index.get('written_by')}. This is "
            f"msltreg {__version__}, which reads up to version {FORMAT_VERSION}. Upgrade msltreg."
        )


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case {"array": str(name)}:
            return _array(archive.read(name))
        case {"float": str(text)}:
            return float(text)
        case {"tuple": list(items)}:
            return tuple(_decode(item, archive) for item in items)
        case {"dict": list(items)}:
            return {_decode(key, archive): _decode(item, archive) for key, item in items}
        case {"class": str(name), "fields": dict(stored)}:
            built = STORABLE[name](**{key: _decode(item, archive) for key, item in stored.items()})
            if isinstance(built, Coding | Prevalence):
                parse_formula(built.text if isinstance(built, Coding) else built.formula)
            return built
        case None | bool() | int() | float() | str():
            return value
    raise ValueError("it holds an unknown kind of value")


def _array(data: bytes) -> Any:
    """The header's shape is checked against the bytes that are there before anything is allocated."""
    buffer = io.BytesIO(data)
    np.lib.format.read_magic(buffer)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(buffer)
    if dtype.kind not in "bif":
        raise ValueError("it holds an array that is not of numbers")
    return np.frombuffer(data, dtype, offset=buffer.tell()).reshape(shape, order="F" if fortran_order else "C")


def _check_whole(estimates: Any) -> None:
    if not isinstance(estimates, Estimates):
        raise ValueError("it holds no fit")
    size = len(estimates.is_baseline)
    shapes = (estimates.draws.parameters.shape, estimates.covariance.shape, estimates.basis.shape)
    modelled = [transition for predictor, _ in estimates.predictors for transition in predictor.transitions]
    if shapes != ((estimates.draws.rule.n_draws, size), (size, size), (len(estimates.coefficients), size)):
        raise ValueError("its arrays do not fit together")
    if sorted(map(estimates.space.transitions.index, modelled)) != list(range(len(estimates.space.transitions))):
        raise ValueError("it lacks a transition")
