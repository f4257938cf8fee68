"""A data frame saved by R. rdata parses the file, and only the chosen columns are decoded, each by its class."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import DataError, listing, warn
from msltreg._core.notes import Note
from msltreg.files import dates, packing
from msltreg.files.selection import ColumnSelection, RawTable, UnreadableColumn, clean_names, library

SUFFIXES = (".rds", ".rda", ".rdata")

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_LABELLED = {"haven_labelled", "haven_labelled_spss", "labelled", "labelled_spss"}
# Classes under which the stored numbers are the values themselves.
_PLAIN = {"AsIs", "array", "double", "integer", "logical", "matrix", "numeric", "vctrs_vctr", "pillar_num"}
_PLAIN |= {"pillar_vctr", "impute", "noquote", "table", "ts", "units", "yearmon", "yearqtr", "cal.yr", *_LABELLED}
_CONVERT = "Convert it in R to numbers, text, a factor or a Date."


@dataclass(frozen=True)
class _RValue:
    """One parsed object, with the encoding of any text in it that declares none."""

    parsed: Any
    encoding: str

    def _part(self, parsed: Any) -> "_RValue":
        return _RValue(parsed.referenced_object or parsed, self.encoding)

    @property
    def kind(self) -> str:
        return str(self.parsed.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, "_RValue"]:
        return {} if self.parsed.attributes is None else dict(self._part(self.parsed.attributes).items())

    def words(self, attribute: str) -> list[Any]:
        return self.attributes[attribute].vector().tolist() if attribute in self.attributes else []

    def items(self) -> list[tuple[str, "_RValue"]]:
        """The named parts of a list, or of the chain of pairs that holds a workspace or attributes."""
        if self.kind == "VEC":
            return list(zip(map(str, self.words("names")), map(self._part, self.parsed.value), strict=False))
        pairs, link = [], self
        while link.kind == "LIST" and link.parsed.tag is not None:
            pairs.append((str(self._text(self._part(link.parsed.tag).parsed.value)), self._part(link.parsed.value[0])))
            link = self._part(link.parsed.value[1])
        return pairs

    def _text(self, parsed: Any) -> str | None:
        if parsed.value is None:
            return None
        is_latin1, is_utf8 = parsed.info.gp & 4, parsed.info.gp & 8  # R's own marks on a string
        return str(parsed.value.decode("cp1252" if is_latin1 else "utf-8" if is_utf8 else self.encoding))

    def vector(self) -> pd.Series:
        """The stored text, numbers or logicals, whatever the class."""
        if self.kind == "STR":
            return pd.Series(list(map(self._text, self.parsed.value)), dtype=object)
        if self.kind not in ("LGL", "INT", "REAL"):
            raise UnreadableColumn(f"it is a list or another object that has no single value for a row. {_CONVERT}")
        if self.kind == "REAL" or np.ma.is_masked(self.parsed.value):
            return pd.Series(self.floats())
        return pd.Series(np.asarray(self.parsed.value))

    def floats(self) -> FloatArray:
        """The numbers with ordinary NaNs. R's own NA is a NaN that makes arithmetic warn."""
        numbers = np.ma.filled(np.ma.asarray(self.parsed.value).astype(float), np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)


def read_r(path: Path, encoding: str | None, selection: ColumnSelection, notes: list[str]) -> RawTable:
    """The chosen columns of the file's one data frame, with dates, time differences and haven's labels."""
    rdata = library("rdata", path)
    with packing.opener(path)[0]() as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Tag not implemented|Wrong extension|Unknown file type")
        content = _RValue(rdata.parser.parse_data(stream.read()).object, encoding or "utf-8")
    named = [(path.stem, content)] if "data.frame" in content.words("class") else content.items()
    frames = {name: item for name, item in named if "data.frame" in item.words("class")}
    if len(frames) != 1:
        raise DataError(f"{path.name} must hold one data frame, but holds {listing(frames) or 'none'}. Use saveRDS().")
    columns = next(iter(frames.values())).items()
    table = RawTable(clean_names([name for name, _ in columns], notes))
    for position in selection.positions(table.names):
        name, column = table.names[position], columns[position][1]
        try:
            table.columns[name] = _decoded(column, name)
            if _LABELLED & set(column.words("class")) and (codes := column.attributes.get("labels")):
                real = _without_missing(codes.vector(), column).tolist()
                table.labels[name] = dict(zip(real, codes.words("names"), strict=True))
        except UnicodeError:
            reason = UnreadableColumn(f"its text is not {content.encoding}. Give encoding=, such as 'cp1252'.")
            selection.leave_out(name, reason, notes)
        except UnreadableColumn as reason:
            selection.leave_out(name, reason, notes)
    return table


def _decoded(column: _RValue, name: str) -> pd.Series:
    classes = set(column.words("class"))
    if "POSIXlt" in classes:
        return _clock_times(dict(column.items()))
    stored = column.vector()
    if np.prod(column.words("dim")[1:]) > 1:
        raise UnreadableColumn("it is a matrix, with several values for a row. Save each in a column of its own.")
    if "factor" in classes:
        codes, levels = pd.factorize(column.attributes["levels"].vector())  # addNA() makes a level of NA
        rows = np.append(-1, codes)[np.nan_to_num(column.floats()).astype(int)]
        return pd.Series(pd.Categorical.from_codes(rows, levels))
    if "integer64" in classes:  # 64-bit integers in the bytes of doubles, with the lowest for NA
        whole = np.asarray(column.parsed.value, dtype=np.float64).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    if "Date" in classes:
        return stored if column.kind == "STR" else dates.from_days(column.floats())
    if "POSIXct" in classes:
        return _instants(column, name)
    if classes & {"difftime", "ITime", "Duration"}:
        unit = next(iter(column.words("units")), "secs")
        return pd.Series(pd.to_timedelta(column.floats() * _DAYS_IN[unit], unit="D"))
    if column.kind != "STR" and classes - _PLAIN:
        raise UnreadableColumn(f"the numbers of R's class {listing(sorted(classes - _PLAIN))} are codes. {_CONVERT}")
    return _without_missing(stored, column)


def _without_missing(stored: pd.Series, column: _RValue) -> pd.Series:
    """Blank the values that haven's column declares to be missing."""
    if absent := column.words("na_values"):
        stored = stored.mask(stored.isin(absent))
    return stored.mask(stored.between(*limits)) if (limits := column.words("na_range")) else stored


def _clock_times(parts: dict[str, _RValue]) -> pd.Series:
    """POSIXlt, which lists the parts of each local time. Years count from 1900 and months from 0."""
    year, month, day, hour, minute, second = (parts[n].floats() for n in ("year", "mon", "mday", "hour", "min", "sec"))
    time = np.nan_to_num(hour + minute / 60 + second / 3600) / 24
    return dates.from_days(dates.month_starts(12 * (year - 70) + month) + day - 1 + time)


def _instants(column: _RValue, name: str) -> pd.Series:
    """POSIXct by the clock of its own time zone, or else in UTC, so that every computer reads the same."""
    zone = next(iter(column.words("tzone")), "")
    times = dates.from_days(column.floats() / 86_400)
    if zone:
        try:
            return times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        except (KeyError, ValueError):
            raise UnreadableColumn(f"its time zone {zone!r} is not known. Convert it with as.Date().") from None
    of_day = np.unique(column.floats()[times.notna()] % 86_400)
    if of_day.any() and len(of_day) <= 3 and not (of_day % 900).any():  # local midnights, in summer and in winter
        warn(
            Note(
                "no_time_zone",
                "Column {name!r} has times without a time zone, which are read in UTC, as {example}. If they are "
                "dates, they may be up to a day early: save them from R with as.Date(format(x)).",
                name=fact.variable(name),
                example=str(times.dropna().iloc[0]),
            )
        )
    return times
