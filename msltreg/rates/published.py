"""National life tables as statistical offices publish them: their names of columns and words for sex."""

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.arrays import FloatArray
from msltreg._core.columns import check_columns, respelled
from msltreg._core.errors import DataError, listing
from msltreg.lifetable.profiles import describe

_AGE_NAMES = ("age (years)", "age (x)", "agegrpstart", "agegrp", "age group", "x", "column_1")
_SEXES = {
    **dict.fromkeys(("f", "female", "females", "woman", "women", "fmle", "sex_fmle", "weiblich"), "female"),
    **dict.fromkeys(("m", "male", "males", "man", "men", "mle", "sex_mle", "männlich"), "male"),
}


def with_columns(frame: pd.DataFrame, age: str, value: str, by: list[str]) -> pd.DataFrame:
    """The table with these columns, where it has them under a publisher's names. Only `value` may have empty cells."""
    named = [age, value, *by]
    frame = respelled(_with_usual_names(respelled(frame, named), age, value, by), named)
    check_columns(frame, [age, *by] if value in frame else named)
    return frame


def _with_usual_names(frame: pd.DataFrame, age: str, value: str, by: list[str]) -> pd.DataFrame:
    if not values.matching_columns(value, frame.columns) and "headings" in frame.attrs:
        frame = _stacked(frame, value, by)
    # The United Nations' workbooks end each name with its symbol, as in 'Central death rate m(x,n)'.
    symbols = {name: re.search(r" (\w)\(x(?:, ?n)?\)$", str(name)) for name in frame}
    frame = frame.rename(columns={name: f"{s[1]}x" for name, s in symbols.items() if s and name not in (age, value)})
    if age != "age" or values.matching_columns(age, frame.columns):
        return frame
    block = re.search(r"_\d+$", str(value))  # mx_2 goes with age_2
    others = [*([f"age{block[0]}", f"x{block[0]}"] if block else []), *_AGE_NAMES]
    found = [column for name in others for column in values.matching_columns(name, frame.columns)]
    return frame.rename(columns=dict.fromkeys(found[:1], age))


def _stacked(frame: pd.DataFrame, value: str, by: list[str]) -> pd.DataFrame:
    """Tables that stand side by side, such as those of males and females, one under another."""
    headings = {name: heading for name, heading in frame.attrs["headings"].items() if name in frame}
    stems = {name: name.rpartition("_")[0] for name in headings}
    choices = {name: headings[name] for name, stem in stems.items() if values.name_key(stem) == values.name_key(value)}
    if not choices:
        return frame
    absent = [name for name in by if not values.matching_columns(name, frame.columns)]
    if len(absent) != 1:
        raise DataError(
            f"The national table has {value!r} for each of {listing(dict.fromkeys(choices.values()))}. Name the "
            f"covariate that tells them apart in `by`, or choose one of the columns {listing(choices)}."
        )
    blocks = [
        frame.drop(columns=[name for name in headings if headings[name] != heading])
        .rename(columns=stems)
        .assign(**{absent[0]: heading})
        for heading in dict.fromkeys(choices.values())
    ]
    return pd.concat(blocks)


def rows_of(frame: pd.DataFrame, group: Mapping[str, Any]) -> pd.DataFrame:
    """The rows of one group. 'F' finds 'Females', but a code such as 1 is never taken for a sex."""
    for name, level in group.items():
        rows = frame[name].astype(object) == level
        if not rows.any():
            alike = [own for own in frame[name].unique() if _level_key(own) == _level_key(level)]
            rows = frame[name].isin(alike)
        if not rows.any():
            raise DataError(
                f"The national table has no rows for {describe(group)}. Its {name!r} has "
                f"{listing(frame[name].unique())}."
            )
        frame = frame[rows]
    return frame


def spelt_as(column: pd.Series, levels: pd.Series) -> pd.Series:
    """The column with each value that is not among a table's levels in the table's own spelling, if it has one."""
    own, by_key = set(levels), {_level_key(level): level for level in levels}
    spelt = {value: by_key.get(_level_key(value), value) for value in column.dropna().unique() if value not in own}
    return column.astype(object).map(lambda value: spelt.get(value, value)) if spelt else column


def _level_key(level: object) -> str:
    """What two spellings of one group have in common."""
    key = values.name_key(values.plain(level))
    return _SEXES.get(key, key)


def several_tables(rows: pd.DataFrame, ages: FloatArray) -> str:
    """A sentence, with a space before it, on the columns that tell apart the tables in a frame."""
    n_ages = len(np.unique(ages))
    # Such a column has each of its values at every age, which a column of rates has not.
    apart = {
        name: column.dropna().unique()
        for name, column in rows.items()
        if column.nunique() > 1 and column.groupby(ages).nunique().sum() == n_ages * column.nunique()
    }
    if not apart:
        return ""
    described = " and ".join(f"{name!r} ({listing(levels, 3)})" for name, levels in islice(apart.items(), 6))
    return f" The rows differ in {described}. Choose among them with read_table(..., rows={{column: value}})."


def open_band_rate(last: pd.DataFrame) -> float | None:
    """The death rate in a table's open band, from its own m, or l / L, or 1 / e, if it has any of these."""
    row = {
        str(name).removeprefix("n").replace("(x)", "x"): float(values.to_numbers(column)[0][0])
        for name, column in last.items()
    }
    pairs = ((row.get("mx", 0), 1), (row.get("lx", 0), row.get("Lx", 0)), (1, row.get("ex", 0)))
    return next((deaths / years for deaths, years in pairs if deaths > 0 and years > 0), None)
