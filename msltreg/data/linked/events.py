"""Onsets from a table with a row for each diagnosis or other coded event."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError, listing, suggestion
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.data.builders.onsets import MOST_ONSETS, until_exit
from msltreg.data.builders.reading import Reading, ReadingLog
from msltreg.data.columns.nonanswers import merged_error
from msltreg.data.columns.parts import Time
from msltreg.data.columns.reader import Table, is_numbering
from msltreg.data.linked.table import LinkedTable, PersonClocks

CodeLists = Mapping[State, State | Iterable[State]]

_UNDATED = "Leaving the row out would count the person as free of the condition, so give it its likeliest time."
_LIKELY_SEPARATORS = (";", "|", ",", "/", "+", "\n", " ")


class CodeColumn:
    """The distinct codes of a table of events. A labelled column answers to its labels and to their numbers."""

    def __init__(self, table: LinkedTable, name: str, separator: str | None) -> None:
        column = table.column(name, "code")
        written = table.spellings.written(column)
        if written.merged:
            raise merged_error(name, written.merged)
        self.name, self.text = name, written.text
        self._cell, pieces = _split(self.text.categories, separator)
        self._code, self.labels = pieces.factorize()
        numbers = {str(label): str(values.plain(code)) for code, label in table._value_labels(column).items()}
        self._spellings = [self.labels, self.labels.map(lambda label: numbers.get(label, label))]
        self._loose = _loosely(self.labels)
        self._numbers = self.labels.isin(written.numbers)
        self._values = values.parse_numbers(self.labels)
        self._is_numbering = is_numbering(self.labels)

    def matching(self, code: str) -> BoolArray:
        """Which of the distinct codes `code` stands for."""
        (value,) = values.parse_numbers(pd.Index([code], dtype=object))
        same = (self._values == value) & (self._numbers | (self._is_numbering and code == str(values.plain(value))))
        return np.asarray(np.any([_fits(spelling, [code]) for spelling in self._spellings], axis=0) | same)

    def resembling(self, code: str) -> BoolArray:
        """The same, if letter case and full stops are ignored."""
        return _fits(self._loose, _loosely(pd.Index([code], dtype=object)).tolist())

    def cells_with(self, chosen: BoolArray) -> BoolArray:
        """Which of the distinct cells hold one of the chosen codes."""
        return np.asarray(np.bincount(self._cell, chosen[self._code], len(self.text.categories)) > 0)

    def rows_with(self, chosen: BoolArray) -> BoolArray:
        return np.asarray(np.append(self.cells_with(chosen), False)[self.text.codes])

    def unsure(self, codes: list[str]) -> list[str]:
        """The codes that were stored as numbers, and would count otherwise with the zeros that they may have lost."""
        numbers = self.labels[self._numbers]
        parts = numbers.str.extract(r"^(\d+)\.?(\d*)$").dropna()
        whole, decimals = parts[0], parts[1]
        if parts.empty:
            return []
        most = int(decimals.str.len().max())
        # Events that are simply numbered have no decimals, and are asked for by their numbers.
        codes = [code for code in codes if most or code.endswith("*") or code.startswith("0")]
        # Among codes with decimals, such as those of ICD-9, the part before the point has one length.
        fronts = [whole.str.zfill(int(whole.str.len().max())), *([] if most else [whole])]
        ends = [("." + decimals.str.ljust(n, "0")).str.rstrip(".") for n in range(most + 1)]
        counts = [_fits(pd.Index(front + end, dtype=object), codes) for front in fronts for end in ends]
        counts.append(_fits(numbers[parts.index], codes))
        return list(numbers[parts.index][np.any(counts, axis=0) & ~np.all(counts, axis=0)])


def _split(cells: pd.Index, separator: str | None) -> tuple[IntArray, pd.Index]:
    """The position of each code's cell, and the codes."""
    if separator is None:
        return np.arange(len(cells)), cells
    pieces = pd.Series(cells, dtype=object).str.split(separator, regex=False).explode().str.strip()
    pieces = pieces[pieces != ""]
    return pieces.index.to_numpy(), pd.Index(pieces, dtype=object)


def _fits(labels: pd.Index, codes: list[str]) -> BoolArray:
    stems = tuple(code[:-1] for code in codes if code.endswith("*"))
    return np.asarray(labels.isin(codes) | np.asarray(labels.str.startswith(stems), dtype=bool))


def _loosely(labels: pd.Index) -> pd.Index:
    """Only a full stop in a code such as I21.4 is optional. Among digits alone, 25.0 is not 250."""
    return labels.str.casefold().str.replace(r"^([a-z]\d\d)\.", r"\1", regex=True)


def event_onsets(
    reading: Reading,
    events: Table,
    id: str,
    time: Time,
    code: str,
    onsets: CodeLists,
    exit: FloatArray,
    separator: str | None,
) -> FloatArray:
    """[row, onset]: the age at each person's first event with one of the codes, or infinity if none is seen by exit."""
    lists = _code_lists(onsets)
    if separator is not None and (not isinstance(separator, str) or not separator):
        raise DataError(f"separator must be the text between the codes of a cell, such as ';', not {separator!r}.")
    clocks = PersonClocks.of(reading)
    table = LinkedTable(events, id, clocks, "events", reading.log, code)
    column = CodeColumn(table, code, separator)
    if uncoded := int(np.sum(column.text.codes < 0)):
        reading.log.notes.append(
            Note(
                "uncoded_events",
                "{events} without a code did not count.",
                paper="We disregarded {events} without a code.",
                events=fact.count(uncoded, "event"),
            )
        )
    chosen = _chosen_codes(column, lists, reading.log)
    wanted = column.rows_with(np.asarray(chosen.any(axis=0))) & (table.owner >= 0)
    ages = table.ages(time, wanted, _UNDATED)
    ages = ages if clocks.from_entry else np.maximum(ages, 0)
    owner, kind = table.owner[wanted], column.text.codes[wanted]
    found = np.empty((len(reading), len(lists)))
    for number, state in enumerate(lists):
        first = np.full(len(clocks.ids), np.nan)
        counts = column.cells_with(chosen[number])[kind]
        np.fmin.at(first, owner[counts], ages[counts])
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
    chosen = np.zeros((len(lists), len(column.labels)), dtype=bool)
    for number, (state, codes) in enumerate(lists.items()):
        matches = np.array([column.matching(code) for code in codes])
        found = chosen[number] = np.asarray(matches.any(axis=0))
        idle = [code for code, match in zip(codes, matches, strict=True) if not match.any()]
        doubt = _lost_zeros(column, state, codes) or _several_in_a_cell(column, state, codes, found)
        near = _near_misses(column, state, [code for code in codes if code not in idle], found)
        for warning in filter(None, [doubt or _idle_codes(column, state, idle), near]):
            log.caution(warning)
        log.notes.append(
            Note(
                "onset_codes",
                "The onset of {state!r} is a person's first event coded {codes} ({events} in all).",
                paper="We defined the onset of {state} as the first event coded {codes} ({events} in all).",
                state=fact.state(state),
                codes=fact.setting(listing(codes)),
                events=fact.count(column.rows_with(found).sum(), "event"),
            )
        )
    return chosen


def _idle_codes(column: CodeColumn, state: State, idle: list[str]) -> Note | None:
    if not idle:
        return None
    return Note(
        "unused_event_code",
        "No event has the code {codes}, given for {state!r}. {advice} If a code is right but does not occur in these "
        "data, remove it from the list.",
        codes=fact.setting(listing(idle)),
        state=fact.state(state),
        advice=_advice(column, idle[0]),
    )


def _near_misses(column: CodeColumn, state: State, codes: list[str], chosen: BoolArray) -> Note | None:
    if not codes or not (missed := np.any([column.resembling(code) for code in codes], axis=0) & ~chosen).any():
        return None
    return Note(
        "similar_event_codes",
        "Column {name!r} also holds {codes}, which did not count as {state!r} and differ from its codes only in letter "
        "case or a full stop. If they mean the same, add them to the list.",
        name=fact.setting(column.name),
        codes=listing(column.labels[missed], most=5),
        state=fact.state(state),
    )


def _lost_zeros(column: CodeColumn, state: State, codes: list[str]) -> Note | None:
    if not (unsure := column.unsure(codes)):
        return None
    return Note(
        "event_codes_as_numbers",
        "The codes in {name!r} are stored as numbers, which lose the zeros of 0410 or 250.00. Whether {codes} should "
        "count as {state!r} depends on such zeros. Give the codes as text: pass the path of a file that has them, or "
        "convert the column if no zeros were lost.",
        name=fact.setting(column.name),
        codes=listing(unsure, most=5),
        state=fact.state(state),
    )


def _several_in_a_cell(column: CodeColumn, state: State, codes: list[str], chosen: BoolArray) -> Note | None:
    """The warning for a wanted code that did not count, because it shares its cell with another."""
    others = column.labels[~chosen]
    for separator in _LIKELY_SEPARATORS:
        cells = others[np.asarray(others.str.contains(separator, regex=False), dtype=bool)]
        cell, pieces = _split(cells, separator)
        # A space also stands between words, and 'heat stroke' is no 'stroke'.
        is_code = values.matches(pieces, r".*\d.*") | (separator != " ")
        if len(missed := cells[np.unique(cell[_fits(pieces, codes) & is_code])]):
            return Note(
                "several_codes_in_a_cell",
                "Some cells of {name!r} seem to hold several codes, such as {cells}, and did not count as {state!r}. "
                "If they should, give separator={separator!r}.",
                name=fact.setting(column.name),
                cells=listing(missed, most=3),
                state=fact.state(state),
                separator=separator,
            )
    return None


def _advice(column: CodeColumn, code: str) -> str:
    labels = column.labels
    if (alike := column.resembling(code)).any():
        return f"The data have {listing(labels[alike], most=3)}: letter case and full stops matter."
    if not code.endswith("*") and column.matching(f"{code}*").any():
        return f"Write '{code}*' for all the codes that begin with it."
    return f"Column {column.name!r} holds {listing(labels, most=5) or 'no codes'}.{suggestion(code, labels[:2000])}"
