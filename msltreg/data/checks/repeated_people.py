"""Finding a column that identifies people, by its values, in a file that has several rows for each."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import IntArray
from msltreg._core.notes import Note
from msltreg.data.columns.parts import Time, column_of, is_parts
from msltreg.data.columns.reader import ColumnReader
from msltreg.files.dates import look_like_dates

_LIKE_AN_ID = r".*(id|idn|no|nr|num|number|seqn)|id.*|sex|gender"
_FEWEST_PEOPLE = 10
_NARROW = 60  # columns
_MOST_ROWS, _SEEDS = 20_000, 2_000  # a longer file is judged by the groups to which so many of its rows belong
_BEYOND_CHANCE = 8  # disagreements expected among strangers' rows; none at all then has a chance of about e^-8
_RESTATES = 0.9  # the rank correlation with the time of exit
_STRAY = 0.02  # the share of those that slips in the data may explain


def likely_ids(names: list[str]) -> list[str]:
    """The columns in which to look for repeated people: in a wide file, the first few and those with telling names."""
    if len(names) <= _NARROW:
        return names
    return names[:5] + [name for name in names if re.fullmatch(_LIKE_AN_ID, values.name_key(name))][:10]


def _groups(column: pd.Series) -> IntArray | None:
    """Each row's group, if the column holds whole numbers or text that split the rows into many small ones."""
    if column.dtype.kind in "mM" or column.isna().mean() > _STRAY:
        return None
    if values.is_numeric(column) and np.any(np.modf(values.to_floats(column))[0] > 0):
        return None
    group = pd.factorize(column)[0] if values.is_numeric(column) else values.to_text(column).codes.astype(np.intp)
    sizes = np.bincount(group[group >= 0], minlength=1)
    if np.sum(sizes > 1) < _FEWEST_PEOPLE or sizes.max() > max(10, len(column) / _FEWEST_PEOPLE):
        return None
    is_date = not values.is_numeric(column) and look_like_dates(values.to_text(column.head(20)).categories).any()
    return None if is_date else group


def is_shared(column: pd.Series, group: IntArray) -> bool:
    """Whether the rows of a group agree on `column`, though rows drawn at random would often differ."""
    value = pd.factorize(column if values.is_numeric(column) else values.to_text(column))[0][group >= 0] + 1
    order = np.argsort(group[group >= 0], kind="stable")
    group, value = group[group >= 0][order], value[order]
    pairs = np.diff(group) == 0
    # Chance is judged among the repeated rows alone: a few shared dates of death all belong to people who died.
    shares = np.bincount(value[1:][pairs]) / max(pairs.sum(), 1)
    expected = pairs.sum() * (1 - shares @ shares)
    return bool(expected >= _BEYOND_CHANCE and np.sum(np.diff(value)[pairs] != 0) <= _STRAY * expected)


def person_by_values(frame: pd.DataFrame, among: list[str]) -> str | None:
    """A guess, for a draft: the column whose equal values stand together, or go with the most other columns."""
    scores = {}
    for name in among:
        group = _groups(frame[name])
        if group is not None and len(group) > 1.2 * (n_groups := group.max() + 1):
            together = np.sum(np.diff(group) != 0) < 1.05 * n_groups
            shared = sum(is_shared(frame[other], group) for other in frame.columns[:_NARROW] if other != name)
            scores[name] = shared + together + _numbers_visits(frame, group)
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _numbers_visits(frame: pd.DataFrame, group: IntArray) -> bool:
    """Whether some column with few values, such as the wave, never repeats within a group, as by chance it would."""
    sizes = np.bincount(group + 1)[1:]
    pairs = sizes @ (sizes - 1) / 2
    for name in frame.columns[:_NARROW]:
        value, distinct = pd.factorize(values.to_text(frame[name]))
        is_telling = pairs > 2 * _BEYOND_CHANCE * len(distinct)
        if is_telling and not pd.DataFrame({"group": group, "value": value}).duplicated().any():
            return True
    return False


def look_for_repeats(reader: ColumnReader, exit: Time, died: Any) -> None:
    """Keep a warning for any model that takes these rows for independent people. The outcome has been read."""
    free = [name for name in reader.frame.columns if isinstance(name, str) and name not in reader.consumed]
    if person := repeated_person(reader.frame, exit, died, likely_ids(free)):
        reader.doubts.repeated[person] = Note(
            "repeated_people",
            "The {rows} seem to be examinations of {people}: rows with the same {name!r} have one outcome between "
            "them, but each counts as a person. Keep each person's first examination, and add later values with "
            "`with_covariates`, or build a `Panel`. If each row is meant to start a follow-up of its own, give "
            "survey=ms.Survey(psu={name!r}), so that the intervals allow for it.",
            rows=fact.count(len(reader), "row"),
            people=fact.count(reader.frame[person].nunique(), "person", "people"),
            name=fact.variable(person),
        )


def repeated_person(frame: pd.DataFrame, exit: Time, died: Any, among: list[str]) -> str | None:
    """The column whose rows have one fate, as a person's examinations do and households or matched sets do not."""
    named = [exit, *(died.values() if isinstance(died, Mapping) and not is_parts(died) else [died])]
    names = [column_of(time) for time in named if isinstance(time, str) or is_parts(time)]
    found = [values.matching_columns(name, frame.columns) for name in names]
    if len(found) < max(2, len(named)) or any(len(one) != 1 for one in found) or not frame.columns.is_unique:
        return None  # the constructor explains what is wrong with the columns
    outcome = [columns[0] for columns in found]
    among = [name for name in among if name not in outcome]
    frame = pd.DataFrame({name: frame[name].array for name in [*outcome, *among]}, copy=False)  # without `attrs`
    for name in among:
        rows = _whole_groups(frame, name)
        if (group := _groups(rows[name])) is not None and _has_one_fate(rows, name, group, outcome):
            return name
    return None


def _whole_groups(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Enough rows to judge a column by, with all the others that share their values of it."""
    if len(frame) <= _MOST_ROWS:
        return frame
    column = frame[name]
    seeds = column.iloc[:: len(frame) // _SEEDS]
    if values.to_text(seeds).categories.size < _SEEDS / _FEWEST_PEOPLE:  # far too few for people
        return frame[:0]
    seeds = seeds.dropna()
    chosen = column.isin(seeds)
    if (excess := chosen.sum() // _MOST_ROWS) > 0:
        chosen = column.isin(seeds.iloc[:: excess + 1])
    return frame[chosen]


def _has_one_fate(frame: pd.DataFrame, name: str, group: IntArray, outcome: list[Any]) -> bool:
    """`outcome` has the column of exit, and then those of death."""
    end = _ranks(frame[outcome[0]])
    dead = pd.concat([_marks_death(frame[died]) for died in outcome[1:]], axis=1).any(axis=1)
    if _dies_last(end, dead, group):
        return True
    if not is_shared(dead if dead.nunique() > 1 else end, group):
        return False
    # The time of exit in another form, such as its date, may also tell the dead from the survivors.
    # Without deaths a shared exit proves nothing, since a household is interviewed together.
    if dead.any() and is_shared(end, group) and abs(end.corr(_ranks(frame[name]))) < _RESTATES:
        return True
    return any(_is_trait(column, dead, group) for other, column in frame.items() if other not in outcome)


def _ranks(column: pd.Series) -> pd.Series:
    is_ordered = values.is_numeric(column) or column.dtype.kind in "mM"
    return (column if is_ordered else column.astype(str)).rank().astype(float)


def _marks_death(column: pd.Series) -> pd.Series:
    """A flag, or a time of death that is empty for survivors."""
    text = values.to_text(column)
    flags = np.array([values.FLAGS.get(label.lower(), 1.0) for label in text.categories])
    return pd.Series(values.by_row(text, flags) == 1, index=column.index)


def _is_trait(column: pd.Series, dead: pd.Series, group: IntArray) -> bool:
    """Whether a column such as sex is shared within the groups, both among the dead and among the survivors."""
    if (column if values.is_numeric(column) else pd.Series(values.to_text(column))).nunique() != 2:
        return False
    return all(is_shared(column, np.where(dead == fate, group, -1)) for fate in dead.unique())


def _dies_last(end: pd.Series, dead: pd.Series, group: IntArray) -> bool:
    """Whether a death is always on its group's latest row, which chance would give at most half the time."""
    rows = end.groupby(group)
    counts = dead & (rows.transform("size") > 1) & (group >= 0)
    is_latest = rows.rank(method="max", ascending=False) == 1
    return bool(counts.sum() >= 2 * _FEWEST_PEOPLE and is_latest[counts].all())
