"""The report's further tables, with a column for each state: any indicator, a projection, and Sullivan's method."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msltreg._core.arrays import FloatArray
from msltreg._core.by_age import ByAge
from msltreg._core.errors import ModelError
from msltreg._core.states import State, StateSpace, arrow, parse_transition
from msltreg.lifetable.table import LifeTable
from msltreg.report.document import Block, Row, Table
from msltreg.report.indicators import INDICATORS, Indicator, IndicatorRequest
from msltreg.report.results import Line, ReportedResults, column_name, is_unitless
from msltreg.wording.labels import move, named, profile_cells, profile_title, quoted
from msltreg.wording.tables import LIMITS, contrast_words, groups_of, horizon, limits_of, profile_rows, projected_groups
from msltreg.wording.text import Number, capital, label, series

_MOST_UNFOLDED = 30  # rows
# How a caption goes on: for an argument with a certain value, or else with any.
_FOR_VALUE: dict[tuple[str, object], str] = {
    ("discount", 0): "",
    ("kind", "point"): "",
    ("kind", "duration"): ", over the years from each age to the next",
    ("within", 1): " within a year",
}
_PHRASES = {
    "within": " within {} years",
    "until": ", up to age {}",
    "reference": ", compared with people of the same age in state {}",
    "discount": ", discounted at a force of {} a year",
}
_MOST_YEARS = 11


def indicator_tables(results: ReportedResults, requests: Sequence[IndicatorRequest]) -> list[Table]:
    numbers = Counter[str]()
    tables = []
    for request in requests:
        title = capital(request.indicator.name.replace("_", " "))[:27]  # a sheet's name has at most 31 characters
        numbers[title] += 1
        tables.append(_table(results, request, f"{title} {numbers[title]}"))
    return tables


def _table(results: ReportedResults, request: IndicatorRequest, name: str) -> Table:
    table, indicator = results.table, request.indicator
    arguments = request.completed(results.ages)
    frames = [request.frames(view, results.ages) for view in results.views]
    states = list(frames[0][indicator.name]["state"].unique())
    if "reference" in arguments:  # the result names the one that was used
        arguments["reference"] = frames[0][indicator.name]["reference"].iloc[0]
    shares = np.atleast_1d(arguments.get("q", []))
    lines = list(_lines(results, frames, arguments))
    notes = [results.interval_note]
    if any(line.start is None for line in lines):
        notes.append(results.cohort)
    if indicator.name == "lifetime_risk":
        caption, header = _risk_words(table, states[0], arguments)
        differences = "Differences in risk"
    else:
        caption, header = _words(table, indicator, states, arguments)
        if len(shares):
            header = [f"{title}, {100 * share:g}% quantile" for title in header for share in shares]
        differences = "Differences"
        if "until" in arguments and arguments["until"] is None:
            notes += results.closure_notes
    if indicator.unit == "%" and not all(map(is_unitless, results.contrasts)):
        notes.append(f"{differences} are in percentage points.")
    labels = [*map(named, table.profiles), *([] if "age" in arguments else ["Age"])]
    rows = [[*line.labels, *line.cells] for line in lines]
    folded = "state" not in arguments and len(rows) > _MOST_UNFOLDED
    headings = [line.heading for line in lines]
    whole = Table(name, caption, [*labels, *header], rows, len(labels), headings, " ".join(notes), folded)
    return results.without_shared(whole)


def _lines(
    results: ReportedResults, frames: Sequence[Mapping[str, pd.DataFrame]], arguments: Mapping[str, Any]
) -> Iterator[Line]:
    """`frames` holds the results by method, for the table and then for each contrast."""
    first = next(iter(frames[0].values()))
    initials, states = list(first["initial"].unique()), list(first["state"].unique())
    of_one_profile = first["age"].to_numpy()[: len(first) // len(results.table.profiles)]
    ages = of_one_profile[:: len(initials) * len(states) * np.size(arguments.get("q", 0))]
    cells = [_cells(view, named, len(ages), len(initials)) for view, named in zip(results.views, frames, strict=True)]
    # An indicator either looks ahead from each age, or follows one group through the ages, which then label the rows.
    if "age" in arguments:
        groups: list[tuple[float, dict[int, list[str]]]] = [(age, {n: []}) for n, age in enumerate(ages)]
    else:
        groups = [(arguments.get("start", results.table.ages[0]), {n: [f"{age:g}"] for n, age in enumerate(ages)})]
    for age, listed in groups:
        for initial, state in _starts(results, age, initials, states[0] if "state" in arguments else None):
            for view, values in zip(results.views, cells, strict=True):
                for (row, profile), n in product(enumerate(profile_rows(view)), listed):
                    labels = [*profile_cells(profile), *listed[n]]
                    yield Line(age, state, contrast_words(view), labels, list(values[row, n, initial]))


def _cells(view: LifeTable, frames: Mapping[str, pd.DataFrame], n_ages: int, n_initials: int) -> NDArray[Any]:
    """The numbers as text: [profile, age, initial, column]."""
    unitless = is_unitless(view)
    columns = []
    for name, frame in frames.items():
        scale = 100 if INDICATORS[name].unit == "%" and not unitless else 1
        digits = 2 if unitless else INDICATORS[name].digits
        numbers = [Number(x, digits, *limits) for x, *limits in scale * limits_of(frame, -1)]
        columns.append(np.array(numbers, dtype=object).reshape(len(view.profiles), n_ages, n_initials, -1))
    return np.concatenate(columns, axis=-1)


def _starts(
    results: ReportedResults, age: float, initials: Sequence[State], entered: State | None
) -> Iterator[tuple[int, State | None]]:
    """The positions in `initials` to list, each with its state, or with None for the cohort's mix.

    An indicator of entering a state is for those in each other state from which it can be reached.
    """
    table = results.table
    if entered is not None:
        space = StateSpace(table.living, table.states[len(table.living) :], table.description.transitions)
        members = table.groups.get(str(entered), (entered,))
        leads_there = space.reachable[:, list(map(space.index, members))].sum(axis=1)
        yield from ((n, state) for n, state in enumerate(table.living) if state not in members and leads_there[n])
        return
    if len(initials) == 1 or results.start(age) is None:
        yield len(initials) - 1, results.start(age)
    yield from enumerate(initials[:-1])


def _words(
    table: LifeTable, indicator: Indicator, states: Sequence[State], arguments: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """The caption, which names every argument that the rows do not show, and the columns' titles."""
    caption = indicator.caption.format(state=quoted(states[0]))
    if "until" in arguments and arguments["until"] is None:
        caption += horizon(table)
    for name, value in arguments.items():
        if name not in ("age", "start", "at", "state", "states", "q") and value is not None:
            caption += _argument_words(table, name, value)
    unit = indicator.unit if arguments.get("values") is None else f"weighted {indicator.unit}"
    moves = {arrow(pair): move(pair) for pair in table.description.transitions}
    for group in table.groups:  # the moves into it and out of it
        moves |= {f"-> {group}": f"→ {named(group)}", f"{group} ->": f"{named(group)} →"}
    names = [({"total": "Total"} | moves).get(str(state), column_name(state)) for state in states]
    return f"{caption}.", [f"{name} ({unit})" if unit else name for name in names]


def _argument_words(table: LifeTable, name: str, value: Any) -> str:
    if isinstance(value, Mapping):
        return _values_words(table, value)
    phrase = _FOR_VALUE.get((name, value)) if isinstance(value, Hashable) else None
    phrase = _PHRASES.get(name, f", with {name} = {{}}") if phrase is None else phrase
    return phrase.format(quoted(value) if name == "reference" else label(value))


def _values_words(table: LifeTable, values: Mapping[Any, Any]) -> str:
    """', with a year valued at healthy = 1, ill = 0.8 from age 50 and 0.7 from age 70'."""
    moves = {key: parse_transition(key, table.states) for key in values if _is_move(table, key)}
    words = []
    for key, worth in values.items():
        if isinstance(worth, ByAge):
            worth = series(f"{label(x)} from age {age:g}" for age, x in zip(worth.ages, worth.values, strict=True))
        words.append(f"{move(moves[key]) if key in moves else named(key)} = {label(worth)}")
    return f", with {'years and moves' if moves else 'a year'} valued at {', '.join(words)}"


def _is_move(table: LifeTable, key: object) -> bool:
    """Whether a key that the user wrote names a transition, and not a state."""
    return isinstance(key, tuple) or ("->" in str(key) and key not in table.states)


def _risk_words(table: LifeTable, state: State, arguments: Mapping[str, Any]) -> tuple[str, list[str]]:
    """A risk is called a lifetime's only where nothing stops the count."""
    closure, end = table.description.closure, arguments["until"]
    # A closure given as a number ends every life, but lets nobody move between living states.
    is_living = set(table.groups.get(str(state), [state])) <= set(table.living)
    if end is None and (closure == "truncate" or (closure != "open" and is_living)):
        end = table.ages[-1]
    event, heading = f"ever entering {quoted(state)}", "Lifetime risk (%)"
    if end is not None:
        event, heading = f"entering {quoted(state)} before age {end:g}", f"Risk before age {end:g} (%)"
    return f"The risk of {event}, and the mean age at first entry among those who do.", [heading, "Mean age at onset"]


def projection_table(frame: pd.DataFrame | None) -> list[Block]:
    """Of many years, the first, the last and every fifth."""
    if frame is None:
        return []
    projected_groups(frame)
    years = frame["year"]
    if years.nunique() > _MOST_YEARS:
        frame = frame[(years % 5 == 0) | years.isin([years.min(), years.max()])]
    caption = "Projected numbers of people in each state."
    return [_table_by_state("Projection", caption, projected_groups(frame), "year", "people", 0)]


def sullivan_table(frame: pd.DataFrame | None, ages: FloatArray) -> list[Block]:
    if frame is None:
        return []
    groups = groups_of(frame, "age", "fit.sullivan(...)")
    if len(absent := np.setdiff1d(ages, frame["age"])):
        raise ModelError(f"`sullivan` has no results at the reporting age {absent[0]:g}. Include it in their `ages`.")
    groups = [(profile, rows[rows["age"].isin(ages)]) for profile, rows in groups]
    caption = "Expected years in each state by Sullivan’s method, from the observed prevalence."
    return [_table_by_state("Sullivan", caption, groups, "age", "years", 1)]


def _table_by_state(
    name: str, caption: str, groups: list[tuple[dict[str, Any], pd.DataFrame]], along: str, unit: str, digits: int
) -> Table:
    first = groups[0][1]
    states = list(first["state"].unique())
    rows: list[Row] = []
    headings = []
    for profile, frame in groups:
        for at, by_state in frame.groupby(along, sort=False):
            cells = by_state.set_index("state").reindex(states)[LIMITS].to_numpy(dtype=float)
            rows.append([f"{at:g}", *(Number(x, digits, *limits) for x, *limits in cells)])
            headings.append(profile_title(profile))
    header = [along.capitalize(), *(f"{'Total' if s == 'total' else column_name(s)} ({unit})" for s in states)]
    note = " ".join(first.attrs.get("assumptions", ()))
    return Table(name, caption, header, rows, 1, headings, note, len(rows) > _MOST_UNFOLDED)
