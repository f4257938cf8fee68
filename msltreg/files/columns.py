"""From a file's raw columns to their final form, under the options that name columns."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.errors import DataError, listing, suggestion, warn
from msltreg._core.notes import Note
from msltreg.files import cells, dates
from msltreg.files.selection import CodedDates, ValueLabels

T = TypeVar("T")
ByColumn = dict[str, list[Any]]


def _by_column(option: Mapping[str, T] | None, frame: pd.DataFrame, argument: str) -> dict[str, T]:
    if not isinstance(option, Mapping | None):
        raise DataError(f"{argument} must be a dictionary whose keys are columns, not {option!r}.")
    return {str(values.find_column(name, frame.columns, argument)): item for name, item in (option or {}).items()}


def missing_markers(missing: Any, frame: pd.DataFrame) -> ByColumn:
    """The user's markers of missing values in each column, as text."""
    given = _by_column(missing, frame, "missing") if isinstance(missing, Mapping) else dict.fromkeys(frame, missing)
    return {name: [str(marker) for marker in values.as_list(given.get(name))] for name in frame}


def finish_columns(
    frame: pd.DataFrame,
    markers: ByColumn,
    levels: ByColumn,
    date_format: Any,
    spelling: cells.Spelling,
    others: pd.DataFrame | None,
) -> pd.DataFrame:
    """Mark missing values, and give every column a type that is safe to compute with."""
    done = _formatted_dates(frame, date_format, markers)
    texts = {}
    for name in frame.columns.difference(list(done), sort=False):
        column = frame[name]
        if values.is_categorical(column) or column.dtype.kind in "biufmM":
            done[name] = _widened(column)
        elif name in levels:  # levels are taken as they are written, and a listed "NA" is one
            absent = {*values.MISSING, *markers[name]} - set(map(str, levels[name]))
            done[name] = cells.as_objects(cells.composed(values.to_text(column, absent)))
        else:
            texts[name] = column
    done |= cells.give_types(texts, markers, spelling, others)
    return pd.DataFrame({name: _without(done[name], markers[name], spelling.dayfirst) for name in frame})


def _widened(column: pd.Series) -> pd.Series:
    """Small integers overflow in age**2, and nullable types upset formulas."""
    if values.is_categorical(column):
        return pd.Series(cells.composed(values.plain_levels(column)))
    if not values.is_numeric(column):
        return column
    if column.dtype.kind in "iu" and (column.hasnans or column.dtype.kind == "u"):
        known = column.dropna()
        most = 2**53 if column.hasnans else 2**63
        if len(known) and max(int(known.max()), -int(known.min())) >= most:  # ids, which as floats would merge
            return known.astype(str).astype(object).reindex(column.index)
    if column.dtype.kind == "f" or column.isna().any():
        return pd.Series(values.to_floats(column))
    return column.astype(bool if column.dtype.kind == "b" else np.int64)


def _without(column: pd.Series, markers: list[str], dayfirst: bool | None) -> pd.Series:
    if not markers:
        return column
    if values.is_categorical(column):
        return column.cat.remove_categories([level for level in column.cat.categories if str(level) in markers])
    if column.dtype.kind == "M":  # however the file spells or stores that day
        days = dates.parse_dates(pd.Index(markers, dtype=object), dayfirst)
        return column.mask(np.isin(np.floor(dates.to_days(column)), np.floor(days)))
    if column.dtype.kind not in "iuf":
        return column
    return column.mask(column.isin(values.parse_numbers(pd.Index(markers, dtype=object))))


def _formatted_dates(frame: pd.DataFrame, date_format: Any, markers: ByColumn) -> dict[str, pd.Series]:
    everywhere = isinstance(date_format, str)
    forms = dict.fromkeys(frame, date_format) if everywhere else _by_column(date_format, frame, "date_format")
    dated = {}
    for name, form in forms.items():
        if not isinstance(form, str):
            raise DataError(f"date_format must give a format such as '%Y%m%d' for {name!r}, not {form!r}.")
        if "%y" in form:
            raise DataError("date_format cannot tell the century of %y. Use dayfirst= and last_year= instead.")
        column, unfit = cells.formatted_dates(frame[name], form, [*values.MISSING, *markers[name]])
        if unfit.empty and column.notna().any():
            dated[name] = column
        elif not everywhere and not unfit.empty:
            raise DataError(f"Column {name!r} holds {listing(unfit, most=3)}, which date_format {form!r} does not fit.")
    if everywhere and not dated:
        raise DataError(f"No column wholly fits date_format {date_format!r}. Give {{column: format}} to see why.")
    return dated


def chosen_levels(categorical: Any, frame: pd.DataFrame) -> ByColumn:
    """The levels asked for in each categorical column. An empty list means all, sorted."""
    given: Mapping[Any, Any]
    given = categorical if isinstance(categorical, Mapping) else dict.fromkeys(values.as_list(categorical))
    return {name: values.as_list(levels) for name, levels in _by_column(given, frame, "categorical").items()}


def holds_text(column: pd.Series) -> bool:
    """Whether any cell is text, from which a number or a date might have to be read."""
    return column.dtype.kind == "O" and any(isinstance(cell, str) for cell in column.unique())


def settle_coded_dates(frame: pd.DataFrame, coded: Mapping[str, CodedDates], markers: ByColumn) -> None:
    """A labelled value among dates is a code, such as -9 for 'refused'. `missing` may name its code, label or date."""
    for name, (codes, labels) in coded.items():
        frame[name] = frame[name].mask(codes.isin(_marked(labels, markers[name])))
        if met := [f"{code} = {label}" for code, label in labels.items() if frame[name][codes == code].notna().any()]:
            warn(
                Note(
                    "codes_among_dates",
                    "Column {name!r} holds dates, but some are labelled codes ({codes}). If they mean 'missing', name "
                    "those codes in missing=.",
                    name=fact.variable(name),
                    codes=fact.setting(listing(met, most=4)),
                )
            )


def _marked(labels: Mapping[Any, str], markers: list[str]) -> list[Any]:
    return [code for code, label in labels.items() if label in markers or str(code) in markers]


def apply_labels(
    frame: pd.DataFrame, labels: ValueLabels, markers: ByColumn, notes: list[str], as_levels: bool
) -> None:
    """Blank the labels that mark missing values, and make a categorical of each column whose values all have labels."""
    for name, labelled in labels.items():
        absent = _marked(labelled, markers[name])
        column = frame[name] = frame[name].mask(frame[name].isin(absent))
        if not as_levels:
            continue
        codes = sorted((code for code in labelled if code not in absent), key=values.natural_key)
        if codes and column.dropna().isin(codes).all():
            levels = _numbered([labelled[code] for code in codes])
            frame[name] = pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), levels)
        elif met := [f"{code} = {labelled[code]}" for code in codes if (column == code).any()]:
            notes.append(
                Note(
                    "partly_labelled",
                    "Column {name!r} keeps its codes, as only some have labels ({codes}). Any that mean 'missing' must "
                    "be named in missing=.",
                    name=fact.setting(name),
                    codes=fact.setting(listing(met, most=4)),
                )
            )


def distinct_labels(labels: Mapping[Any, object], column: pd.Series) -> dict[Any, str]:
    """Value labels under codes like those of the column. Codes that share a label stay apart."""
    if values.is_numeric(column) and any(isinstance(code, str) for code in labels):
        # Text such as '01' has become a number. Stata's .d and SAS's .D label no value, and are dropped.
        numbers = values.parse_numbers(pd.Index(map(str, labels), dtype=object))
        labels = dict(zip(numbers, labels.values(), strict=True))
    texts = {
        values.plain(code): unicodedata.normalize("NFC", str(label)).strip()
        for code, label in labels.items()
        if pd.notna(code) and str(label).strip()
    }
    shared = pd.Series(texts, dtype=object).duplicated(keep=False).to_numpy()
    return {c: f"{text} ({c})" if twice else text for (c, text), twice in zip(texts.items(), shared, strict=True)}


def _numbered(labels: Iterable[object]) -> pd.Index:
    """Levels as numbers if they all are, so that a profile can name the level '1' as 1."""
    texts = pd.Index([str(label) for label in labels], dtype=object)
    numbers = values.parse_numbers(texts)
    numeric = not np.isnan(numbers).any() and len(set(numbers)) == len(numbers)
    return pd.Index([values.plain(number) for number in numbers], dtype=object) if numeric else texts


def apply_choices(frame: pd.DataFrame, recode: Any, categorical: ByColumn, notes: list[str]) -> None:
    """Recode values and make categoricals, as the user asked."""
    for name, changes in _by_column(recode, frame, "recode").items():
        frame[name] = _recoded(frame[name], changes)
        made = fact.setting(", ".join(f"{old!r} became {new!r}" for old, new in changes.items()))
        notes.append(Note("recoded_column", "In column {name!r}, {changes}.", name=fact.setting(name), changes=made))
    for name, levels in categorical.items():
        text = values.to_text(frame[name], [""])
        order = [str(level) for level in levels]
        if not order and values.is_categorical(frame[name]):
            continue
        if order and (len(set(order)) < len(order) or not text.categories.isin(order).all()):
            raise DataError(f"categorical must list each value of {name!r} once: {listing(text.categories)}.")
        text = text.set_categories(order or sorted(text.categories, key=values.natural_key))
        frame[name] = text.rename_categories(_numbered(text.categories))


def chosen_rows(frame: pd.DataFrame, rows: Any, notes: list[str]) -> pd.DataFrame:
    """The rows that have one of the given values in each of the given columns."""
    for name, wanted in _by_column(rows, frame, "rows").items():
        text = values.to_text(frame[name], [""])
        keys = text.categories.map(values.name_key)
        levels = {values.name_key(level): level for level in values.as_list(wanted)}
        if unseen := [level for key, level in levels.items() if key not in keys] or ([] if levels else [wanted]):
            raise DataError(
                f"rows asks for {listing(unseen)}, but {name!r} holds only {listing(text.categories)}."
                + suggestion(unseen[0], text.categories)
            )
        kept = np.append(keys.isin(list(levels)), False)[text.codes]
        notes.append(
            Note(
                "rows_not_chosen",
                "{rows} did not count, as {name!r} was not {levels}.",
                rows=fact.count((~kept).sum(), "row"),
                name=fact.setting(name),
                levels=fact.setting(listing(levels.values())),
            )
        )
        frame = frame[kept].reset_index(drop=True)
    return frame


def _recoded(column: pd.Series, changes: Mapping[Any, Any]) -> pd.Series:
    if not isinstance(changes, Mapping):
        raise DataError(f"recode must give {{old: new}} for column {column.name!r}, not {changes!r}.")
    text = column.array if values.is_categorical(column) else pd.Categorical(column.astype(object))
    old = [values.plain(level) for level in text.categories]
    new = {str(values.plain(before)): after for before, after in changes.items()}  # a study file's keys are text
    if unseen := set(new) - set(map(str, old)):
        raise DataError(f"recode names {listing(sorted(unseen))}, but {column.name!r} holds only {listing(old)}.")
    recoded = values.relabel(text, [new.get(str(level), level) for level in old])
    if values.is_categorical(column):
        return pd.Series(recoded)
    objects = cells.as_objects(recoded)
    numbers = values.parse_numbers(pd.Index(map(str, recoded.categories), dtype=object))
    return objects if np.isnan(numbers).any() else pd.to_numeric(objects)
