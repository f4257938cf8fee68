"""The layouts of R's mstate and Biograph packages, rewritten as spells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.errors import DataError
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.data.columns.reader import ColumnReader
from msltreg.files.dates import from_days


def _unconsumed(reader: ColumnReader) -> pd.DataFrame:
    return reader.frame.drop(columns=list(reader.consumed)).reset_index(drop=True)


def add_note(frame: pd.DataFrame, note: Note) -> None:
    """A table carries its notes to the constructor that reads it."""
    frame.attrs = {**frame.attrs, "notes": [*frame.attrs.get("notes", []), note]}


def _consume(reader: ColumnReader, pattern: str) -> list[str]:
    """Consume the columns, if any, whose names have this form in any letter case."""
    names = pd.Index([values.name_key(name) for name in reader.frame.columns], dtype=object)
    found = list(reader.frame.columns[values.matches(names, pattern)])
    reader.consumed.update(found)
    return found


def mstate_spells(reader: ColumnReader, id: str, states: Sequence[State] | None) -> tuple[pd.DataFrame, list[State]]:
    """One row for each stay, from one row for each stay and possible move. Also returns the absorbing states."""
    origin, target = reader.numbers("from", "mstate's origin"), reader.numbers("to", "mstate's destination")
    start, stop = reader.numbers("Tstart", "mstate's start"), reader.numbers("Tstop", "mstate's stop")
    moved = reader.flags("status", "mstate's status")
    for name, column in (("from", origin), ("to", target), ("Tstart", start), ("Tstop", stop)):
        reader.require(np.isnan(column), name)
    _consume(reader, "trans|time")
    keys = pd.DataFrame({"person": reader.person, "start": start, "stop": stop, "origin": origin})
    stay = keys.groupby(list(keys)).ngroup().to_numpy()
    reader.refuse(np.bincount(stay, moved)[stay] > 1, "A stay ends in two moves", "Only one row may have status 1.")
    reader.refuse(
        np.bincount(stay)[stay] != pd.Series(target).groupby(origin).transform("nunique").to_numpy(),
        "A stay lacks a row for one of its state's transitions, or repeats one,",
        "Everyone in a state must be at risk of all its transitions, as msprep lays them out.",
    )
    first = np.unique(stay, return_index=True)[1]
    destination = np.full(len(first), np.nan)
    destination[stay[moved]] = target[moved]

    rest = _unconsumed(reader)
    varying = rest.columns[(rest.groupby(stay).nunique(dropna=False) > 1).any()]
    spells = rest.drop(columns=varying).take(first).reset_index(drop=True)
    if len(varying):
        note = Note(
            "columns_by_transition",
            "Columns that differ between the transitions of one stay were left out: {columns!r}.",
            paper="",
            columns=fact.several(map(fact.setting, varying)),
        )
        add_note(spells, note)
    names = _state_names(np.union1d(origin, target).tolist(), states)
    order = pd.CategoricalDtype(list(names.values()))
    ends = {"from": origin[first], "to": destination}
    added = {name: pd.Series(numbers).map(names).astype(order) for name, numbers in ends.items()}
    spells = spells.assign(**{id: reader.ids[reader.person[first]]}, Tstart=start[first], Tstop=stop[first], **added)
    return spells, [names[number] for number in np.setdiff1d(target[moved], origin).tolist()]


def _state_names(numbers: list[float], states: Sequence[State] | None) -> dict[float, State]:
    if states is None:
        return {number: values.plain(number) for number in numbers}
    names = dict(enumerate(values.as_list(states), 1))
    if len(set(names.values())) < len(names) or not set(numbers) <= set(names):
        raise DataError(f"states must give distinct names to the states numbered 1 to {max(numbers):g}, in order.")
    return {float(number): name for number, name in names.items()}


def biograph_changes(reader: ColumnReader) -> pd.DataFrame:
    """One row for each new state of each path, with its time in `start` and the letter in `path`."""
    reader.one_row_each("Biograph's layout has one row a person.")
    text = values.to_text(reader.column("path", "Biograph's path"), missing=[""])  # "NA" is a path, from N to A
    reader.require(text.codes < 0, "path")
    paths = np.asarray(text, dtype=str)
    letters = paths.view("U1").reshape(len(paths), -1)
    columns = sorted(_consume(reader, r"tr\d+"), key=values.natural_key)
    _consume(reader, "ns")
    times = [reader.times(name, "Biograph's times") for name in ["start", *columns]]
    when = np.column_stack([time.values for time in times])
    width = max(when.shape[1], letters.shape[1])
    when = np.pad(when, [(0, 0), (0, width - when.shape[1])], constant_values=np.nan)
    present = np.arange(width) < np.char.str_len(paths)[:, None]
    reader.refuse(
        (present != np.isfinite(when)).any(axis=1) | (np.diff(when) < 0).any(axis=1),
        "The path does not match its times",
        "It needs a start, and rising times in Tr1, Tr2 and so on, one for each letter after the first.",
    )
    fleeting = when[:, :-1] == when[:, 1:]
    present[:, :-1] &= ~fleeting
    rows, step = np.nonzero(present)
    repeats = np.append(False, (np.diff(rows) == 0) & (letters[rows, step][1:] == letters[rows, step][:-1]))
    rows, step = rows[~repeats], step[~repeats]
    start = from_days(when[rows, step]) if times[0].kind == "dates" else when[rows, step]
    changes = _unconsumed(reader).take(rows).reset_index(drop=True)
    if fleeting.any():
        note = Note(
            "instant_stays_in_paths",
            "{stays} of no length in the paths did not count.",
            paper="We disregarded {stays} of no length in the recorded sequences of states.",
            stays=fact.count(fleeting.sum(), "stay"),
        )
        add_note(changes, note)
    if repeats.any():
        note = Note(
            "repeats_in_paths",
            "{letters} in the paths were not transitions.",
            paper="We disregarded {letters} in the recorded sequences of states.",
            letters=fact.count(repeats.sum(), "repeated letter"),
        )
        add_note(changes, note)
    return changes.assign(ID=reader.ids[reader.person[rows]], start=start, path=letters[rows, step])
