"""The one door through which files are read."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from msltreg._core import fact
from msltreg._core.choices import DecimalMark
from msltreg._core.errors import DataError, check_choice, listing, silenced, suggestion, warn
from msltreg._core.notes import Note
from msltreg._core.values import as_list, matching_columns, name_key
from msltreg.files import columns as steps
from msltreg.files import packing, spellings
from msltreg.files.bulk import read_delimited
from msltreg.files.cells import Spelling
from msltreg.files.excel import OLD_EXCEL, read_workbook
from msltreg.files.selection import ColumnSelection, RawTable
from msltreg.files.typed import arrow, r, readstat


def read_table(
    path: str | PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    rows: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
    decimal: DecimalMark | None = None,
    missing: Iterable[str | float] | Mapping[str, Iterable[str | float]] | None = None,
    dayfirst: bool | None = None,
    last_year: int | None = None,
    date_format: str | Mapping[str, str] | None = None,
    labels: bool = True,
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
    categorical: Iterable[str] | Mapping[str, Iterable[Any]] | None = None,
) -> pd.DataFrame:
    r"""Read a data file into a data frame.

    It reads delimited text (also as .gz, .bz2, .xz or .zip), Excel, .ods, Stata (.dta), SPSS (.sav, .zsav, .por) and
    SAS (.sas7bdat, .xpt). With the extra `msltreg[files]` it reads Parquet, Feather and R (.rds, .rda). Most
    options are needed only where the file does not speak for itself, and an error then names the one to give.

    Parameters
    ----------
    path : str or path
        The path of the file.
    columns : str or list of str, optional
        The only columns to read, as names or patterns: `*` stands for any text and `{w}` for a wave's number. They keep
        the file's order and spelling.
    rows : dict, optional
        The only rows to keep, as `{column: value}` or `{column: values}`, such as one year of a national table.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding : str, optional
        The encoding of text that is not Unicode, such as "cp1250".
    delimiter : str, optional
        The character between fields.
    header : int, optional
        The row that holds the column names, counted from 1, or 0 if there is none.
    decimal : one of "." or ",", optional
        The decimal mark, "." or ",".
    missing : list or dict, optional
        Further codes for missing values, such as `[-9, "refused"]`, or `{column: codes}`.
    dayfirst : bool, optional
        Whether 03/04/2001 is in April (True) or March (False).
    last_year : int, optional
        The latest year that a two-digit year can mean.
    date_format : str or dict, optional
        A strptime format such as "%Y%m%d" for every column that fits it, or `{column: format}`.
    labels : bool, default True
        Whether a column whose values all have labels becomes a categorical of them, or keeps its codes.
    recode : dict, optional
        Values to replace, as `{column: {old: new}}`.
    categorical : list of str or dict, optional
        Columns to make categorical, or `{column: levels}` to set their order, the reference first.

    Returns
    -------
    DataFrame
        A frame of 64-bit numbers, booleans, dates, trimmed text and categoricals. `attrs["value_labels"]` holds
        `{column: {code: label}}`, and `attrs["notes"]` says what was left out or changed. A column of numerals is
        read as numbers, but a constructor that takes it for ids or codes sees them as the file wrote them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import msltreg as ms
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cohort.csv")
    ...     _ = path.write_text("id;bmi\n1;24,5\n2;-9\n3;31,2\n")
    ...     cohort = ms.read_table(path, missing=[-9])
    >>> cohort["bmi"].tolist()
    [24.5, nan, 31.2]
    """
    _check_options(decimal, dayfirst, last_year, labels)
    named = {"missing": missing, "date_format": date_format, "recode": recode, "rows": rows, "categorical": categorical}
    if not isinstance(categorical, Mapping | None):
        named["categorical"] = categorical = dict.fromkeys(map(str, as_list(categorical)), ())
    mentioned = {name: option for option, given in named.items() if isinstance(given, Mapping) for name in given}
    selection = ColumnSelection(_wanted(columns), mentioned)
    notes: list[str] = []
    table = _DataFile(_existing(path), sheet, encoding, delimiter, header).read(selection, notes)
    raw = pd.DataFrame(table.columns, copy=False)
    markers = steps.missing_markers(missing, raw)
    levels = steps.chosen_levels(categorical, raw)
    spelling = Spelling(decimal, dayfirst, last_year, usual_point=table.delimiter != ";")
    frame = steps.finish_columns(raw, markers, levels, date_format, spelling, table.others)
    _warn_of_idle_options(Path(path), raw, spelling, labels)
    steps.settle_coded_dates(frame, table.coded_dates, markers)
    value_labels = {name: steps.distinct_labels(given, frame[name]) for name, given in table.labels.items()}
    steps.apply_labels(frame, value_labels, markers, notes, as_levels=labels)
    steps.apply_choices(frame, recode, levels, notes)
    frame = steps.chosen_rows(frame, rows, notes)
    if columns is not None:
        frame = frame.drop(columns=frame.columns.difference(selection.kept(table.names)))
    value_labels = {name: given for name, given in value_labels.items() if name in frame and given}
    worded = {name: words for name, words in table.variable_labels.items() if name in frame and words != name}
    about = {"value_labels": value_labels, "variable_labels": worded, "notes": notes, "headings": table.headings}
    frame.attrs = {key: item for key, item in about.items() if item} | spellings.remember(raw, frame, levels)
    return frame


def read_with_codes(
    path: str | PathLike[str], codes: Iterable[str] = (), ids: Iterable[str] = (), **options: Any
) -> pd.DataFrame:
    """`read_table` for a file some of whose columns are known not to be amounts.

    The `codes` are never interpreted. The `ids` become numbers as usual, unless some of them would then merge.
    """
    frame = None
    if codes := list(codes):
        with suppress(DataError):  # any fault is met again below, except a wrong name, which its user explains
            frame = read_table(path, **_with_levels(options, codes))
    if frame is None:
        frame, codes = read_table(path, **options), []
    spelt = spellings.Spellings(frame)
    found = [str(own) for name in ids for own in matching_columns(name, frame.columns) if own in spelt]
    if merged := [name for name in found if spelt.written(frame[name]).merged]:
        with silenced():  # its warnings have just been given
            return read_table(path, **_with_levels(options, [*codes, *merged]))
    return frame


def _with_levels(options: dict[str, Any], names: list[str]) -> dict[str, Any]:
    given = options.get("categorical")
    given = given if isinstance(given, Mapping) else dict.fromkeys(as_list(given), ())
    more = [name for name in names if name_key(name) not in map(name_key, given)]
    return options | {"categorical": {**given, **dict.fromkeys(more, ())}}


def _warn_of_idle_options(path: Path, raw: pd.DataFrame, spelling: Spelling, labels: bool) -> None:
    given = [name for name in ("decimal", "dayfirst", "last_year") if getattr(spelling, name) is not None]
    if given and not any(map(steps.holds_text, (column for _, column in raw.items()))):
        warn(
            Note(
                "idle_spelling_option",
                "The option {options!r} has no effect on {file}, whose numbers and dates are not stored as text. "
                "Leave it out.",
                options=fact.several(given),
                file=fact.setting(path.name),
            )
        )
    if not labels and path.suffix.lower() not in (*readstat.KINDS, *r.SUFFIXES):
        warn(
            Note(
                "no_value_labels",
                "The option 'labels' has no effect on {file}, whose format has no value labels. Leave it out.",
                file=fact.setting(path.name),
            )
        )


def column_names(path: str | PathLike[str], **options: Any) -> list[str]:
    """The names of a file's columns, from as little of it as its format allows. It takes `read_table`'s options."""
    layout = [options.get(name) for name in ("sheet", "encoding", "delimiter", "header")]
    return _DataFile(_existing(path), *layout).read(ColumnSelection([]), []).names


def _wanted(columns: object) -> list[str] | None:
    if columns is None:
        return None
    given = columns if isinstance(columns, Iterable) and not isinstance(columns, str | Mapping) else [columns]
    names: list[Any] = list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError(f"columns must list names or patterns, such as ['id', 'r{{w}}age'], not {columns!r:.60}.")
    return names


def _check_options(decimal: object, dayfirst: object, last_year: object, labels: object) -> None:
    check_choice("decimal", decimal, [None, *get_args(DecimalMark)], DataError)
    check_choice("dayfirst", dayfirst, (None, True, False), DataError)
    check_choice("labels", labels, (True, False), DataError)
    _check_whole("last_year", last_year, 1100)


def _check_whole(name: str, value: object, least: int) -> None:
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


@dataclass(frozen=True)
class _DataFile:
    """A file, with what the user has said of its layout."""

    path: Path
    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    header: int | None

    def __post_init__(self) -> None:
        _check_whole("header", self.header, 0)
        if self.delimiter is not None and (not isinstance(self.delimiter, str) or len(self.delimiter) != 1):
            raise DataError(f"delimiter must be one character, such as ';' or '\\t', not {self.delimiter!r}.")

    def read(self, selection: ColumnSelection, notes: list[str]) -> RawTable:
        """The chosen columns, as the format stores them."""
        try:
            return self._by_format(selection, notes)
        except (DataError, MemoryError, Warning):
            raise
        except Exception as error:  # each reader has its own errors for a damaged file
            raise DataError(
                f"Cannot read {self.path.name}: {str(error).rstrip('.') or type(error).__name__}. Check that it is "
                "whole, that its extension shows its format, and for an old file with accents give encoding=."
            ) from error

    def _refuse(self, *options: str) -> None:
        if given := [name for name in options if getattr(self, name) is not None]:
            raise DataError(f"The option {listing(given)} does not apply to {self.path.name}. Leave it out.")

    def _by_format(self, selection: ColumnSelection, notes: list[str]) -> RawTable:
        suffix = self.path.suffix.lower()
        if suffix in arrow.SUFFIXES:
            self._refuse("sheet", "delimiter", "header", "encoding")
            return arrow.read_arrow(self.path, selection, notes)
        if suffix in readstat.KINDS or suffix in r.SUFFIXES:
            self._refuse("sheet", "delimiter", "header", *["encoding"] * (suffix == ".por"))
            read = r.read_r if suffix in r.SUFFIXES else readstat.read_readstat
            return read(self.path, self.encoding, selection, notes)
        opener, inner = packing.opener(self.path)
        if inner in (*arrow.SUFFIXES, *readstat.KINDS, *r.SUFFIXES):
            raise DataError(f"{self.path.name} holds a packed {inner} file. Unpack it first.")
        if inner == ".numbers":
            raise DataError(f"{self.path.name} is in a format that is not read. Save it as .xlsx or CSV.")
        with opener() as stream:
            start = stream.read(4)
            if inner == ".xls" and start.lstrip(b"\xef\xbb\xbf").startswith(b"<"):
                raise DataError(f"{self.path.name} is a web page or XML. Open it in Excel and save it as .xlsx.")
            if start in (packing.ZIP, OLD_EXCEL):
                self._refuse("delimiter", "encoding")
                return read_workbook(self.path, start + stream.read(), self.sheet, self.header, selection, notes)
        self._refuse("sheet")
        return read_delimited(opener, self.encoding, self.delimiter, self.header, selection, notes)
