"""Onsets from a table with a row for each diagnosis or other coded event."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import DataError, counted, listing, suggestion
from msltreg._core.states import State
from msltreg.data.builders.onsets import MOST_ONSETS, until_exit
from msltreg.data.builders.reading import Reading, ReadingLog
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import Table
from msltreg.data.linked.table import LinkedTable, PersonClocks

CodeLists = Mapping[State, State | Iterable[State]]

_UNDATED = "Leaving the row out would count the person as free of the condition, so give it its likeliest time."


class CodeColumn:
    """The distinct codes of a table of events. A labelled column answers to its labels and to their numbers."""

    def __init__(self, table: LinkedTable, name: str) -> None:
        column = table.column(name, "code")
        self.name = name
        self.text = values.to_text(column, missing=[""])
        labels = self.text.categories
        numbers = {str(label): str(values.plain(code)) for code, label in table._value_labels(column).items()}
        self._spellings = [labels, labels.map(lambda label: numbers.get(label, label))] if numbers else [labels]
        self._loose = _loosely(labels)

    def matching(self, code: str) -> BoolArray:
        """Which of the distinct codes `code` stands for."""
        return np.asarray(np.any([_fits(spelling, code) for spelling in self._spellings], axis=0))

    def resembling(self, code: str) -> BoolArray:
        """The same, if letter case and full stops are ignored."""
        return _fits(self._loose, _loosely(pd.Index([code], dtype=object))[0])

    def rows_with(self, chosen: BoolArray) -> BoolArray:
        return np.asarray(np.append(chosen, False)[self.text.codes])


def _fits(labels: pd.Index, code: str) -> BoolArray:
    return np.asarray(labels.str.startswith(code[:-1]) if code.endswith("*") else labels == code, dtype=bool)


def _loosely(labels: pd.Index) -> pd.Index:
    """Only a full stop in a code such as I21.4 is optional. Among digits alone, 25.0 is not 250."""
    return labels.str.casefold().str.replace(r"^([a-z]\d\d)\.", r"\1", regex=True)


def event_onsets(
    reading: Reading, events: Table, id: str, time: Time, code: str, onsets: CodeLists, exit: FloatArray
) -> FloatArray:
    """[row, onset]: the age at each person's first event with one of the codes, or infinity if none is seen by exit."""
    lists = _code_lists(onsets)
    clocks = PersonClocks.of(reading)
    table = LinkedTable(events, id, clocks, "events", reading.log)
    column = CodeColumn(table, code)
    if uncoded := int(np.sum(column.text.codes < 0)):
        reading.log.notes.append(f"{counted(uncoded, 'event')} without a code did not count.")
    chosen = _chosen_codes(column, lists, reading.log)
    wanted = column.rows_with(np.asarray(chosen.any(axis=0))) & (table.owner >= 0)
    ages = table.ages(time, wanted, _UNDATED)
    ages = ages if clocks.from_entry else np.maximum(ages, 0)
    owner, kind = table.owner[wanted], column.text.codes[wanted]
    found = np.empty((len(reading), len(lists)))
    for number, state in enumerate(lists):
        first = np.full(len(clocks.ids), np.nan)
        own = chosen[number][kind]
        np.fmin.at(first, owner[own], ages[own])
        found[:, number] = until_exit(first[reading.person], exit, state, reading.log)
    return found


def _code_lists(onsets: CodeLists) -> dict[State, list[str]]:
    if not isinstance(onsets, Mapping) or not 0 < len(onsets) <= MOST_ONSETS:
        raise DataError(f"onsets must map 1 to {MOST_ONSETS} states to their codes, such as {{'cancer': ['C*']}}.")
    lists = {state: [str(code) for code in values.as_list(codes)] for state, codes in onsets.items()}
    for state, codes in lists.items():
        if not codes or "" in codes:
            raise DataError(f"The onset of {state!r} needs a code or a list of codes, none of them empty.")
        if misplaced := [code for code in codes if "*" in code[:-1]]:
            raise DataError(f"A * stands for any ending, so it must come last in {listing(misplaced)}.")
    return lists


def _chosen_codes(column: CodeColumn, lists: dict[State, list[str]], log: ReadingLog) -> BoolArray:
    """[onset, distinct code]: the codes that make each onset. Warns of lists that seem not to say what was meant."""
    labels = column.text.categories
    chosen = np.zeros((len(lists), len(labels)), dtype=bool)
    for number, (state, codes) in enumerate(lists.items()):
        found = np.array([column.matching(code) for code in codes])
        chosen[number] = found.any(axis=0)
        if idle := [code for code, own in zip(codes, found, strict=True) if not own.any()]:
            log.caution(
                f"No event has the code {listing(idle)}, given for {state!r}. {_advice(column, idle[0])} If a code is "
                "right but does not occur in these data, remove it from the list."
            )
        alike = [column.resembling(code) for code, own in zip(codes, found, strict=True) if own.any()]
        if alike and (missed := np.any(alike, axis=0) & ~chosen[number]).any():
            log.caution(
                f"Column {column.name!r} also holds {listing(labels[missed], most=5)}, which did not count as "
                f"{state!r} and differ from its codes only in letter case or a full stop. If they mean the same, add "
                "them to the list."
            )
        rows = counted(int(column.rows_with(chosen[number]).sum()), "event")
        log.notes.append(f"The onset of {state!r} is a person's first event coded {listing(codes)} ({rows} in all).")
    return chosen


def _advice(column: CodeColumn, code: str) -> str:
    labels = column.text.categories
    if (alike := column.resembling(code)).any():
        return f"The data have {listing(labels[alike], most=3)}: letter case and full stops matter."
    if not code.endswith("*") and column.matching(f"{code}*").any():
        return f"Write '{code}*' for all the codes that begin with it."
    return f"Column {column.name!r} holds {listing(labels, most=5) or 'no codes'}.{suggestion(code, labels[:2000])}"
