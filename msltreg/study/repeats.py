"""Finding a column that identifies people, by its values, in a file that has several rows for each."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.arrays import IntArray
from msltreg._core.errors import DataError
from msltreg.data.columns.parts import is_parts
from msltreg.data.recoding.recipe import Recipe
from msltreg.files.dates import look_like_dates

ONE_ROW_EACH = ("onsets", "events")

_LIKE_AN_ID = r".*(id|idn|no|nr|num|number|seqn)|id.*|sex|gender"
_FEWEST_PEOPLE = 10
_NARROW = 60  # columns
_BEYOND_CHANCE = 8  # disagreements expected among strangers' rows; none at all then has a chance of about e^-8
_RESTATES = 0.9  # the rank correlation with the time of exit
_STRAY = 0.02  # the share of those that slips in the data may explain


def likely_ids(names: list[str]) -> list[str]:
    """The columns in which to look for repeated people: in a wide file, the first few and those with telling names."""
    if len(names) <= _NARROW:
        return names
    return names[:5] + [name for name in names if re.fullmatch(_LIKE_AN_ID, values.name_key(name))][:10]


def possible_ids(frame: pd.DataFrame) -> Iterator[tuple[str, IntArray]]:
    """The columns of whole numbers or text that split the rows into many small groups, and each row's group."""
    for name, column in frame.items():
        if column.dtype.kind in "mM" or column.isna().mean() > _STRAY:
            continue
        if values.is_numeric(column) and np.any(np.modf(values.to_floats(column))[0] > 0):
            continue
        if not values.is_numeric(column) and look_like_dates(values.to_text(column.head(20)).categories).any():
            continue
        group = pd.factorize(column)[0] if values.is_numeric(column) else values.to_text(column).codes.astype(np.intp)
        sizes = np.bincount(group[group >= 0], minlength=1)
        if np.sum(sizes > 1) >= _FEWEST_PEOPLE and sizes.max() <= max(10, len(frame) / _FEWEST_PEOPLE):
            yield str(name), group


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
    for name, group in possible_ids(frame[among]):
        n_groups = group.max() + 1
        if len(group) > 1.2 * n_groups:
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


def repeated_person(frame: pd.DataFrame, exit: str, died: list[str]) -> str | None:
    """The column whose rows have one fate, as a person's examinations do and households or matched sets do not."""
    end, dead = _ranks(frame[exit]), pd.concat([_marks_death(frame[name]) for name in died], axis=1).any(axis=1)
    others = frame.loc[:, ~frame.columns.isin([exit, *died])]
    for name, group in possible_ids(others):
        if _dies_last(end, dead, group):
            return name
        if not is_shared(dead if dead.nunique() > 1 else end, group):
            continue
        # The time of exit in another form, such as its date, may also tell the dead from the survivors.
        # Without deaths a shared exit proves nothing, since a household is interviewed together.
        if dead.any() and is_shared(end, group) and abs(end.corr(_ranks(frame[name]))) < _RESTATES:
            return name
        if any(_is_trait(column, dead, group) for _, column in others.items()):
            return name
    return None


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


def check_rows_are_people(frame: pd.DataFrame, shape: str, given: Mapping[str, Any], psu: str | None) -> None:
    """Refuse a file of examinations where each row would count as a person."""
    if shape not in ONE_ROW_EACH or frame.empty:
        return
    recipe = Recipe(given.get("derive"), given.get("keep"))
    frame = recipe.derive_early(frame, ())
    frame = frame[recipe.may_meet(frame)]
    died = _named(given["died"]) if is_parts(given["died"]) else given["died"]
    names = [_named(given["exit"]), *(died.values() if isinstance(died, Mapping) else [died])]
    found = [values.matching_columns(name, frame.columns) for name in names]
    if len(found) < 2 or any(len(own) != 1 for own in found) or not frame.columns.is_unique:
        return  # the constructor explains what is wrong with the columns
    exit, *flags = (str(own[0]) for own in found)
    person = repeated_person(frame, exit, flags)
    if person is None or (psu is not None and values.name_key(psu) == values.name_key(person)):
        return
    raise DataError(
        f"The file's {len(frame):,} rows seem to be examinations of {frame[person].nunique():,} people: rows with the "
        f"same {person!r} have one outcome between them. The shape {shape!r} would count each row as a person. Choose "
        f'the first examination, as with rows = {{ visit = 1 }}, and give id = "{person}"; later values can come from '
        '[[data.updates]]. Or use the shape "panel" for states seen at examinations. If each row is meant to start a '
        f'follow-up of its own, give [model] survey = {{ psu = "{person}" }}, so that the intervals allow for it.'
    )


def _named(time: Any) -> Any:
    """A time's column; for a date in parts, that of its year."""
    return time.get("year") if isinstance(time, Mapping) else time
