"""The report's tables of results that come from the fit and not from its life table."""

from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError
from msltreg.report.document import Block, Row, Table
from msltreg.report.results import column_name
from msltreg.wording.labels import profile_title
from msltreg.wording.tables import LIMITS, groups_of, projected_groups
from msltreg.wording.text import Number

_MOST_YEARS = 11
_MOST_UNFOLDED = 30  # rows


def projection_table(frame: pd.DataFrame | None) -> list[Block]:
    """Of many years, the first, the last and every fifth."""
    if frame is None:
        return []
    projected_groups(frame)
    years = frame["year"]
    if years.nunique() > _MOST_YEARS:
        frame = frame[(years % 5 == 0) | years.isin([years.min(), years.max()])]
    caption = "Projected numbers of people in each state."
    return [_table("Projection", caption, projected_groups(frame), "year", "people", 0)]


def sullivan_table(frame: pd.DataFrame | None, ages: FloatArray) -> list[Block]:
    if frame is None:
        return []
    groups = groups_of(frame, "age", "fit.sullivan(...)")
    if len(absent := np.setdiff1d(ages, frame["age"])):
        raise ModelError(f"`sullivan` has no results at the reporting age {absent[0]:g}. Include it in their `ages`.")
    groups = [(profile, rows[rows["age"].isin(ages)]) for profile, rows in groups]
    caption = "Expected years in each state by Sullivan’s method, from the observed prevalence."
    return [_table("Sullivan", caption, groups, "age", "years", 1)]


def _table(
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
