"""Saved fits: a zip archive of `fit.json` and NumPy arrays.

The JSON holds plain values, and tagged objects for everything else: {"tuple": [...]}, {"dict": [[key, value], ...]},
{"float": "inf"}, {"array": member of the archive} and {"class": kind of record, "fields": {...}}. Reading builds
only the classes of the layout, and formulas pass the usual check before anything evaluates them.
"""

import io
import json
import math
import re
import zipfile
import zlib
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from msltreg._core.errors import DataError, ModelError
from msltreg._core.fact import Fact
from msltreg._core.limits import LIMITS
from msltreg._core.notes import Note
from msltreg._core.output import atomically
from msltreg._core.stored import Record, StoredAs
from msltreg.families.base import PREDICTOR_KEYS, Predictor
from msltreg.families.prevalence import PrevalenceModel
from msltreg.families.registry import STORED
from msltreg.formula.coding import Coding
from msltreg.formula.parsing import parse_formula
from msltreg.model.fitted import FittedModel
from msltreg.model.saving.layout import LAYOUT
from msltreg.model.saving.versions import FORMAT_VERSION, migrated
from msltreg.version import __version__

FORMAT = "msltreg fit"
_INDEX = "fit.json"
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, OverflowError,
    LookupError, ValueError, TypeError, AttributeError, RuntimeError,
)  # fmt: skip


class _UnknownFamily(ValueError):
    """A predictor's record, of a kind that no registered family brings."""


def write(path: str | PathLike[str], fits: tuple[FittedModel, ...]) -> None:
    with atomically(path, _check_fit) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        index = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "fit": _encode(fits, archive),
        }
        archive.writestr(_INDEX, json.dumps(index, allow_nan=False))


def _check_fit(path: Path) -> None:
    if path.is_file() and path.stat().st_size and not _is_a_fit(path):
        raise DataError(
            f"{path} exists and is not a saved fit, so it is left alone. Choose another name, or delete it."
        )


def _is_a_fit(path: str | PathLike[str]) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _INDEX in archive.namelist()
    except zipfile.BadZipFile:
        return False


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, np.ndarray):
        name = f"arrays/{len(archive.filelist)}.npy"
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        archive.writestr(name, buffer.getvalue())
        return {"array": name}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if not isinstance(value, Note) and (value is None or isinstance(value, bool | int | float | str)):
        return value
    if isinstance(value, tuple) and not isinstance(value, Fact):
        return {"tuple": [_encode(item, archive) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[_encode(key, archive), _encode(item, archive)] for key, item in value.items()]}
    stored = next((entry for entry in _layout() if entry.cls is type(value)), None)
    if stored is None and isinstance(value, Predictor):
        raise ModelError(f"{type(value).__name__} cannot be saved until its family is registered with a record for it.")
    if stored is None:
        raise ModelError(f"The label {value!r} cannot be saved. Make states and levels text or numbers before fitting.")
    kind, fields = stored.record(value)
    return {"class": kind, "fields": {key: _encode(item, archive) for key, item in fields.items()}}


def _layout() -> list[StoredAs]:
    return [*LAYOUT, *(stored for records in STORED.values() for stored in records)]


def read(path: str | PathLike[str]) -> tuple[FittedModel, ...]:
    content = io.BytesIO(Path(path).read_bytes())  # so that a missing file is not taken for a damaged one
    written_by = __version__
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(member.file_size for member in archive.filelist) > 8 * LIMITS["numbers in one array"]:
                raise ValueError("it unpacks to more than any fit holds")
            index = json.loads(archive.read(_INDEX))
            if index["format"] != FORMAT or index["format_version"] < 1:
                raise ValueError("it is of another format")
            written_by, version = str(index["written_by"]), index["format_version"]
            if version > FORMAT_VERSION:
                raise _too_new(path, f"has format version {version}, from msltreg {written_by}")
            fits = _decode(index["fit"], archive, version)
        for fitted in fits or [None]:
            _check_whole(fitted)
        return tuple(fits)
    except (DataError, ModelError, *_DAMAGE) as error:
        if _release(written_by) > _release(__version__) and not isinstance(error, DataError):
            raise _too_new(path, f"holds something that msltreg {written_by} added") from None
        if isinstance(error, DataError | ModelError):
            raise
        if isinstance(error, _UnknownFamily):
            raise DataError(
                f"{path} was fitted with a family that is not registered here ({str(error)!r}). Import the code that "
                "registers it, and open the file again."
            ) from None
        raise DataError(
            f"{path} is damaged, or is not a saved fit ({error}). Copy it again, or fit and save anew."
        ) from None


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,9}", version)[:3]]


def _too_new(path: str | PathLike[str], why: str) -> DataError:
    return DataError(f"{path} {why}, and this is msltreg {__version__}. Upgrade msltreg to open it.")


def _decode(value: Any, archive: zipfile.ZipFile, version: int) -> Any:
    decode = partial(_decode, archive=archive, version=version)
    match value:
        case {"array": str(name)}:
            return _array(archive.read(name))
        case {"float": str(text)}:
            return float(text)
        case {"tuple": list(items)}:
            return tuple(map(decode, items))
        case {"dict": list(items)}:
            return {decode(key): decode(item) for key, item in items}
        case {"class": str(kind), "fields": dict(fields)}:
            if set(PREDICTOR_KEYS.split()) <= set(fields) and all(stored.kind != kind for stored in _layout()):
                raise _UnknownFamily(kind)
            return _built(migrated(Record(kind, {key: decode(item) for key, item in fields.items()}), version))
        case None | bool() | int() | float() | str():
            return value
    raise ValueError("it holds an unknown kind of value")


def _built(record: Record) -> Any:
    built = {stored.kind: stored for stored in _layout()}[record.kind].build(record.fields)
    if isinstance(built, Coding | PrevalenceModel):
        parse_formula(built.text if isinstance(built, Coding) else built.formula)
    return built


def _array(data: bytes) -> Any:
    """The header's shape is checked against the bytes that are there before anything is allocated."""
    buffer = io.BytesIO(data)
    np.lib.format.read_magic(buffer)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(buffer)
    if dtype.kind not in "bif":
        raise ValueError("it holds an array that is not of numbers")
    return np.frombuffer(data, dtype, offset=buffer.tell()).reshape(shape, order="F" if fortran_order else "C")


def _check_whole(fitted: Any) -> None:
    if not isinstance(fitted, FittedModel):
        raise ValueError("it holds no fit")
    size, covered = len(fitted.is_baseline), len(fitted.covered)
    shapes = (fitted.draws.parameters.shape, fitted.covariance.shape, fitted.basis.shape)
    modelled = [transition for predictor, _ in fitted.predictors for transition in predictor.transitions]
    if shapes != ((fitted.draws.rule.n_draws, size), (covered, covered), (len(fitted.coefficients), size)):
        raise ValueError("its arrays do not fit together")
    if sorted(map(fitted.space.transitions.index, modelled)) != list(range(len(fitted.space.transitions))):
        raise ValueError("it lacks a transition")
