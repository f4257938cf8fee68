"""Each wave's columns, from lists or from patterns in which `{w}` stands for the wave's number."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

from msltreg._core import fact
from msltreg._core.columns import name_pattern
from msltreg._core.errors import DataError, counted, listing, suggestion
from msltreg._core.notes import Note
from msltreg._core.values import name_key
from msltreg.data.builders.converters import add_note
from msltreg.data.columns.parts import Time, check_parts
from msltreg.data.columns.reader import Table
from msltreg.files import read_table
from msltreg.files.reader import column_names

_MOST_COLUMNS = 500  # a file with no more is quick to read whole
_MOST_WILDCARDS = 4


class WaveColumns(NamedTuple):
    """One entry for each wave. A wave that lacks a column has None."""

    times: list[Time | float]
    states: list[str | None]  # empty where rules give the states
    covariates: dict[str, list[str | None]]
    notes: list[str]


def _has_wave(name: object) -> bool:
    return isinstance(name, str) and "{w}" in name.lower()


def _texts(argument: object) -> Iterator[str]:
    """Every text within an argument's lists and dictionaries."""
    if isinstance(argument, str):
        yield argument
    elif isinstance(argument, Mapping | Sequence):
        for item in argument.values() if isinstance(argument, Mapping) else argument:
            yield from _texts(item)


def _by_wave(pattern: str, columns: Collection[Any], argument: str) -> dict[int, str]:
    """The columns that fit a pattern, by the number of their wave."""
    if pattern.count("*") + pattern.count("{") > _MOST_WILDCARDS:
        raise DataError(f"The pattern {pattern!r:.60} has too many wildcards. Spell more of it out.")
    regex = name_pattern(pattern)
    found: dict[int, str] = {}
    for column in columns:
        match = regex.fullmatch(name_key(column))
        if match and (other := found.setdefault(int(match["w"]), column)) != column:
            raise DataError(f"Both {other!r} and {column!r} fit {pattern!r} at one wave. List the columns instead.")
    if not found:
        raise DataError(
            f"No column fits the pattern {pattern!r} (given as {argument}). The columns are "
            f"{listing(columns, most=30)}.{suggestion(pattern.replace('{w}', '1'), columns)}"
        )
    return found


def find_waves(columns: Collection[Any], times: Any, states: Any, covariates: Any) -> WaveColumns:
    """The waves are those that the time columns have. `states` is None where rules give them."""
    if not isinstance(covariates, Mapping):
        raise DataError("covariates must map each name to its columns, such as {'bmi': ['bmi1', 'bmi2']}.")
    if isinstance(times, Mapping):
        check_parts(times, "times")
    clock = {f"the {part} of times": name for part, name in times.items()} if isinstance(times, Mapping) else {}
    items = {"states": states} if states is not None else {}
    items |= {f"The covariate {name!r}": given for name, given in covariates.items()}
    given = {**(clock or {"times": times}), **items}
    found = {key: _by_wave(name, columns, key.replace("The", "the")) for key, name in given.items() if _has_wave(name)}
    leading = "the year of times" if clock else "times"
    waves = sorted(found[leading] if leading in found else {wave for one in found.values() for wave in one})
    listed = next((given[key] for key in ("states", leading) if _is_list(given.get(key))), None)
    n_waves = len(waves) if leading in found or listed is None else len(listed)
    if found and len(waves) != n_waves:
        raise DataError(f"The patterns find the waves {listing(waves)}, but {n_waves} are listed. Make them agree.")
    notes: list[str] = []

    def each_wave(key: str) -> list[Any]:
        if key not in found:
            if key in clock and key != leading and not _is_list(given[key]):
                return [given[key]] * n_waves
            return _checked_list(key, given[key], n_waves)
        if not set(found[key]) & set(waves):
            raise DataError(f"The pattern {given[key]!r} fits none of the waves that have times ({listing(waves)}).")
        if absent := [wave for wave in waves if wave not in found[key]]:
            note = Note(
                "wave_without_column",
                "No column fits {pattern!r} at wave {waves}, so it is missing there.",
                paper="The variable {pattern!r} was not recorded at wave {waves}.",
                pattern=fact.setting(given[key]),
                waves=fact.several(map(fact.setting, absent)),
            )
            notes.append(note)
        if spare := sorted(set(found[key]) - set(waves)):
            note = Note(
                "wave_without_time",
                "Wave {waves} has a column that fits {pattern!r} but no time, and is not used.",
                paper="We did not use wave {waves}, which had no dates.",
                waves=fact.several(map(fact.setting, spare)),
                pattern=fact.setting(given[key]),
            )
            notes.append(note)
        return [found[key].get(wave) for wave in waves]

    if clock:
        by_wave = zip(*map(each_wave, clock), strict=True)
        times = [{part: name for part, name in zip(times, one, strict=True) if name is not None} for one in by_wave]
    else:
        times = each_wave("times")
    state_columns = [] if states is None else each_wave("states")
    return WaveColumns(times, state_columns, {name: each_wave(f"The covariate {name!r}") for name in covariates}, notes)


def _is_list(columns: object) -> bool:
    return isinstance(columns, Sequence) and not isinstance(columns, str) and len(columns) > 0


def _checked_list(argument: str, columns: Any, n_waves: int) -> list[Any]:
    if not _is_list(columns):
        raise DataError(
            f"{argument} must be a list with one column for each wave, or a pattern such as 'r{{w}}age', not "
            f"{columns!r}."
        )
    if len(columns) != n_waves:
        raise DataError(f"{argument} lists {len(columns)} columns, but there are {n_waves} waves of states.")
    return list(columns)


def without_other_items(table: Table, times: object, arguments: object, names: Iterable[str]) -> Table:
    """Read a very wide file without those of its items by wave that neither the `arguments` nor the `names` mean.

    Its other columns describe the person, and are covariates as always. Any other table is returned as it is.
    """
    year = times.get("year") if isinstance(times, Mapping) else times
    if not isinstance(table, str | PathLike) or not _has_wave(year):
        return table
    columns = column_names(table)
    if len(columns) <= _MOST_COLUMNS:
        return table
    texts = [*_texts([times, arguments]), *names]
    used = set(map(name_key, texts))
    used |= {name_key(c) for text in filter(_has_wave, texts) for c in _by_wave(text, columns, "a pattern").values()}
    items = _items_by_wave(columns, set(_by_wave(str(year), columns, "times")))
    wanted = [column for column in columns if column not in items or name_key(column) in used]
    frame = read_table(table, columns=wanted)
    unread = fact.setting(counted(len(columns) - len(wanted), "further column"))
    add_note(
        frame, Note("unread_columns", "The file has {unread} by wave, which were not read.", paper="", unread=unread)
    )
    return frame


def _items_by_wave(columns: Iterable[str], waves: set[int]) -> set[str]:
    """The columns that differ from others only in a number, which is always a wave's. Replicate weights run beyond."""
    families: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for column in columns:
        for digits in re.finditer("[0-9]+", column):
            families[column[: digits.start()], column[digits.end() :]][int(digits[0])] = column
    return {name for one in families.values() if len(one) > 1 and set(one) <= waves for name in one.values()}
