"""Stata, SPSS and SAS. They store dates as numbers, which only a column's display format tells from others."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import listing
from msltreg._core.notes import Note
from msltreg.files import dates
from msltreg.files.packing import check_unpacked
from msltreg.files.selection import ColumnSelection, RawTable, UnreadableColumn, clean_names

KINDS = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}

_FROM_1960, _FROM_1582 = -3653, -141_428  # the days, counted from 1970, on which the packages' calendars begin
_MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6}
_STATA = {
    "day": r"%-?t?d.*",
    "millisecond": r"%-?t[cC].*",
    "week": r"%-?tw.*",
    "month": r"%-?tm.*",
    "quarter": r"%-?tq.*",
    "half-year": r"%-?th.*",
    "business day": r"%-?tb.*",
}
_SPSS = {
    "second": r"(?i)([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[\d.]*",
    "duration": r"(?i)[DM]?TIME[\d.]*",
}
_SAS = {
    "second": r"(?i)(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601D[TNZX]|NLDATM[A-Z]*"
    r"|EURDFDT)[\d.]*",
    "day": r"(?i)(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|JULIAN|MINGUO"
    r"|NENGO|(E|B|IS)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX))[\d.]*",
    "duration": r"(?i)(TIME|TIMEAMPM|TOD|HHMM|MMSS|(E|B|IS)8601TM)[\d.]*",
}
_UNITS = {"dta": _STATA, "sav": _SPSS, "por": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


def read_readstat(path: Path, encoding: str | None, selection: ColumnSelection, notes: list[str]) -> RawTable:
    """The chosen columns. Codes are read, not labels, and declared missing values become NaN."""
    import pyreadstat

    kind = KINDS[path.suffix.lower()]
    read, options = getattr(pyreadstat, f"read_{kind}"), {} if encoding is None else {"encoding": encoding}
    declared = {"user_missing": True} if kind == "sav" else {}  # or else it does not say which values are missing
    about = read(str(path), metadataonly=True, **declared, **options)[1]
    table = RawTable(clean_names(about.column_names, notes))
    chosen = {about.column_names[position]: table.names[position] for position in selection.positions(table.names)}
    if not chosen:
        return table
    if path.suffix.lower() == ".zsav":
        check_unpacked(path, 8 * (about.number_rows or 0) * len(chosen), by_ratio=False)
    some = list(chosen) if len(chosen) < len(table.names) else None
    frame, meta = read(str(path), usecols=some, disable_datetime_conversion=True, **options)
    labels = _value_labels(path, meta, encoding)
    for stored in set(labels) & set(about.missing_ranges):
        labels[stored] = _without_missing(labels[stored], about.missing_ranges[stored])
    for stored, name in chosen.items():
        column, storage = frame[stored], meta.readstat_variable_types[stored]
        if storage != "string" and (storage == "float" or not values.is_numeric(column)):
            numbers = column.to_numpy(dtype=float)  # whole numbers with gaps arrive as objects
            column = pd.Series(values.widen(numbers) if storage == "float" else numbers)
        if words := (meta.column_names_to_labels.get(stored) or "").strip():
            table.variable_labels[name] = words
        form = meta.original_variable_types.get(stored) or ""
        unit = next((unit for unit, pattern in _UNITS[kind].items() if re.fullmatch(pattern, form)), None)
        if unit is None or storage == "string":
            table.columns[name] = column
            table.labels |= {name: labels[stored]} if stored in labels else {}
            continue
        try:
            table.columns[name] = _times(column.to_numpy(dtype=float), unit, _UNITS[kind] is _SPSS)
        except UnreadableColumn as reason:
            selection.leave_out(name, reason, notes)
            continue
        if stored in labels:
            table.coded_dates[name] = column, {values.plain(code): label for code, label in labels[stored].items()}
        if unit == "week" or unit in _MONTHS_IN:
            notes.append(
                Note(
                    "coarse_dates",
                    "Column {name!r} gives only the {unit} ({form}), and each was read as its first day.",
                    name=fact.setting(name),
                    unit=unit,
                    form=fact.setting(form),
                )
            )
    return table


def _without_missing(labels: dict[Any, str], ranges: list[dict[str, Any]]) -> dict[Any, str]:
    """The labels of SPSS's declared missing values label nothing that is read."""
    return {code: label for code, label in labels.items() if not any(own["lo"] <= code <= own["hi"] for own in ranges)}


def _value_labels(path: Path, meta: Any, encoding: str | None) -> dict[str, dict[Any, str]]:
    import pyreadstat

    catalogs = [file for file in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if file.exists()]
    if path.suffix.lower() != ".sas7bdat" or not catalogs:
        return dict(meta.variable_value_labels)
    formats = pyreadstat.read_sas7bcat(str(catalogs[0]), encoding)[1].value_labels
    return {name: formats[form] for name, form in meta.variable_to_label.items() if form in formats}


def _times(counts: FloatArray, unit: str, is_spss: bool) -> pd.Series:
    """Counts of a unit as dates, or as lengths of time."""
    if unit == "business day":
        raise UnreadableColumn("it counts days of a business calendar (%tb). Convert it with Stata's dofb().")
    if unit == "duration":
        return pd.Series(pd.to_timedelta(counts, unit="s"))
    if unit == "week":  # Stata's year has 52 weeks, and the last takes the spare days
        days = dates.month_starts(12 * (counts // 52 - 10)) + 7 * (counts % 52)
    elif unit in _MONTHS_IN:
        days = dates.month_starts(np.floor(counts) * _MONTHS_IN[unit] - 120)
    else:
        per_day = {"day": 1, "second": 86_400, "millisecond": 86_400_000}[unit]
        days = counts / per_day + (_FROM_1582 if is_spss else _FROM_1960)
    if (beyond := (days < -719_162) | (days > 2_932_896)).any():
        raise UnreadableColumn(
            f"it has the format of a date, but values such as {listing(counts[beyond], most=3)} lie outside the years "
            "1 to 9999. Correct the values or the format."
        )
    return dates.from_days(days)
