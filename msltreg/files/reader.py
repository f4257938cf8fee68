"""The one door through which files are read."""

import importlib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from msltreg._core.errors import DataError, check_choice, listing, suggestion
from msltreg.files import columns, packages
from msltreg.files.cells import Spelling
from msltreg.files.excel import read_workbook
from msltreg.files.text import decode, read_text

_COMPRESSED = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    missing: Iterable[str | float] | Mapping[str, Iterable[str | float]] | None = None,
    dayfirst: bool | None = None,
    last_year: int | None = None,
    date_format: str | Mapping[str, str] | None = None,
    labels: bool = True,
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
    categorical: Iterable[str] | Mapping[str, Iterable[Any]] | None = None,
) -> pd.DataFrame:
    """Read a data file as it was saved or typed.

    It reads delimited text (also as .gz, .bz2 or .xz) and .xlsx. With the extra `msltreg[files]` it reads Parquet,
    Feather, Stata (.dta), SPSS (.sav, .zsav, .por), SAS (.sas7bdat, .xpt) and R (.rds, .rda). The options are needed
    only where the file does not speak for itself, and an error then names the one to give.

    Args:
        path: The file.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: The encoding of text that is not Unicode, such as "cp1250".
        delimiter: The character between fields.
        header: The row that holds the column names, counted from 1.
        decimal: The decimal mark, "." or ",".
        missing: Further markers of missing values, such as `[-9, "refused"]`, or `{column: markers}`.
        dayfirst: Whether 03/04/2001 is in April (True) or March (False).
        last_year: The latest year that a two-digit year can mean.
        date_format: A strptime format such as "%Y%m%d" for every column that fits it, or `{column: format}`.
        labels: Whether a column whose values all have labels becomes a categorical of them, or keeps its codes.
        recode: Values to replace, as `{column: {old: new}}`.
        categorical: Columns to make categorical, or `{column: levels}` to set their order, the reference first.

    Returns:
        A frame of 64-bit numbers, booleans, dates, trimmed text and categoricals. `attrs["value_labels"]` holds
        `{column: {code: label}}`, and `attrs["notes"]` says what was left out or changed.
    """
    _check_options(delimiter, header, decimal, dayfirst, last_year, labels)
    file = _existing(path)
    notes: list[str] = []
    try:
        raw, value_labels, found = _read(file, sheet, encoding, delimiter, header, notes)
    except (DataError, MemoryError, Warning):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise DataError(
            f"Cannot read {file.name}: {str(error).rstrip('.') or type(error).__name__}. Check that it is whole, that "
            "its extension shows its format, and for an old file with accents give encoding=."
        ) from error
    raw = _with_clean_names(raw, notes)
    markers = columns.missing_markers(missing, raw)
    levels = columns.chosen_levels(categorical, raw)
    spelling = Spelling(decimal, dayfirst, last_year, usual_point=found != ";")
    frame = columns.finish_columns(raw, markers, levels, date_format, spelling)
    value_labels = {name: columns.distinct_labels(given) for name, given in value_labels.items() if name in frame}
    if labels:
        columns.apply_labels(frame, value_labels, markers, notes)
    columns.apply_choices(frame, recode, levels, notes)
    frame.attrs = {key: item for key, item in (("value_labels", value_labels), ("notes", notes)) if item}
    return frame


def _check_options(
    delimiter: object, header: object, decimal: object, dayfirst: object, last_year: object, labels: object
) -> None:
    check_choice("decimal", decimal, (None, ".", ","), DataError)
    check_choice("dayfirst", dayfirst, (None, True, False), DataError)
    check_choice("labels", labels, (True, False), DataError)
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise DataError(f"delimiter must be one character, such as ';' or '\\t', not {delimiter!r}.")
    for name, value, least in (("header", header, 1), ("last_year", last_year, 1100)):
        if value is not None and (type(value) is not int or value < least):
            raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def _existing(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise DataError(f"read_table takes the path of a file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        nearby = [other.name for other in file.parent.glob("*") if other.is_file()]
        raise DataError(f"There is no file {str(file)!r}.{suggestion(file.name, nearby)}")
    return file


def _read(
    file: Path,
    sheet: str | int | None,
    encoding: str | None,
    delimiter: str | None,
    header: int | None,
    notes: list[str],
) -> tuple[pd.DataFrame, packages.ValueLabels, str | None]:
    """The raw columns, their value labels, and the delimiter if there is one."""

    def refuse(**options: object) -> None:
        if given := [name for name, value in options.items() if value is not None]:
            raise DataError(f"The option {listing(given)} does not apply to {file.name}. Leave it out.")

    suffix = file.suffix.lower()
    if suffix in packages.ARROW:
        refuse(sheet=sheet, delimiter=delimiter, header=header, encoding=encoding)
        return packages.read_arrow(file), {}, None
    if suffix in packages.READSTAT or suffix in packages.R_FILES:
        refuse(sheet=sheet, delimiter=delimiter, header=header)
        return *(packages.read_r if suffix in packages.R_FILES else packages.read_readstat)(file, encoding), None
    content = file.read_bytes()
    if suffix in _COMPRESSED:
        content = importlib.import_module(_COMPRESSED[suffix]).decompress(content)
    if content.startswith(_OLD_EXCEL) or suffix in (".ods", ".xlsb", ".numbers", ".zip"):
        raise DataError(f"{file.name} is packed, locked or in a format that is not read. Save it as .xlsx or CSV.")
    if content.startswith(_ZIP):
        refuse(delimiter=delimiter, encoding=encoding)
        return read_workbook(content, sheet, header, notes), {}, None
    refuse(sheet=sheet)
    frame, found = read_text(decode(content, encoding), delimiter, header, notes)
    return frame, {}, found


def _with_clean_names(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Plain, trimmed names. Columns that share one are numbered, all of them, so that none is used by mistake."""
    names = pd.Series([str(name).strip() for name in frame.columns], dtype=object)
    repeated = names.duplicated(keep=False)
    if repeated.any():
        notes.append(f"Several columns were called {listing(names[repeated].unique())}, so they are numbered.")
        names = names.mask(repeated, names + "_" + (names.groupby(names).cumcount() + 1).map(str))
    return frame.set_axis(list(names), axis="columns")
