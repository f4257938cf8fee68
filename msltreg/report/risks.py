"""The table of lifetime risks and mean ages at onset."""

import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.states import State
from msltreg.lifetable.table import LifeTable
from msltreg.report.document import Row, Table
from msltreg.report.results import ReportedResults, is_unitless, limits_of, profile_rows, starting
from msltreg.report.text import Number, contrast_words, label


def risk_frames(view: LifeTable, state: State, ages: FloatArray) -> dict[str, pd.DataFrame]:
    return {"lifetime_risk": view.lifetime_risk(state, ages), "onset_age": view.onset_age(state, ages)}


def risk_table(results: ReportedResults, state: State, number: int) -> Table:
    """For those in each other state from which `state` can be reached."""
    table, space, views = results.table, results.table._space, [results.table, *results.contrasts]
    target, shape = space.index(state), (-1, len(results.ages), len(space.living) + 1)
    initials = [n for n in range(len(space.living)) if n != target and space.reachable[n, target]]
    values = [[limits_of(frame, *shape) for frame in risk_frames(view, state, results.ages).values()] for view in views]
    rows, headings = list[Row](), list[str]()
    for at, age in enumerate(results.ages):
        for initial in initials:
            for view, (risks, onsets) in zip(views, values, strict=True):
                scale, digits = (1, 2) if is_unitless(view) else (100, 1)
                for row, profile in enumerate(profile_rows(view)):
                    cells = (scale * risks[row, at, initial], onsets[row, at, initial])
                    rows.append([*map(label, profile.values()), *(Number(x, digits, *limits) for x, *limits in cells)])
                    headings.append(
                        ": ".join(filter(None, [starting(space.living[initial], age), contrast_words(view)]))
                    )
    name, closure = label(space.states[target]), table._evaluator.assumptions.closure
    event, heading = f"ever entering {name}", "Lifetime risk (%)"
    # A closure given as a number ends every life, but lets nobody move between living states.
    if closure == "truncate" or (closure != "open" and target < len(space.living)):
        before = f"before age {table.ages[-1]:g}"
        event, heading = f"entering {name} {before}", f"Risk {before} (%)"
    has_differences = not all(map(is_unitless, results.contrasts))
    return Table(
        f"Lifetime risk {number}",
        f"The risk of {event}, and the mean age at first entry among those who do.",
        [*map(label, table.profiles), heading, "Mean age at onset"],
        rows,
        table.profiles.shape[1],
        headings,
        results.interval_note + (" Differences in risk are in percentage points." if has_differences else ""),
    )
