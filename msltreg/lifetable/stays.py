"""Mean lengths of stay and the shares of destinations, turned into rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray
from msltreg.data.clock import PER_YEAR
from msltreg.errors import DataError, check_choice, listing
from msltreg.lifetable.columns import check_columns, numbers, respelled
from msltreg.lifetable.inputs import ROUNDED, schedule_from_frame
from msltreg.lifetable.schedule import MAX_RATE, Schedule
from msltreg.states import State


def schedule_from_stays(
    frame: pd.DataFrame,
    columns: tuple[str, str, str, str, str],
    by: list[str],
    unit: str,
    absorbing: Sequence[State] | None,
) -> Schedule:
    """`columns` name the age, the origin, the destination, the share and the stay."""
    age, origin, destination, share, stay = columns
    check_choice("unit", unit, list(PER_YEAR), DataError)
    frame = respelled(frame, [*columns, *by])
    check_columns(frame, [age, origin, destination, share, *by])
    if stay not in frame:
        check_columns(frame, [stay])
    shares = numbers(frame, share, 1, "Give shares, not percentages.")
    known = frame[stay].notna().to_numpy()
    years = np.full(len(frame), np.nan)
    years[known] = numbers(frame[known], stay, 1000 * PER_YEAR[unit], "Check `unit`.") / PER_YEAR[unit]
    group = frame.groupby([*by, age, origin], sort=False, observed=True).ngroup().to_numpy()
    moves = (frame[origin].astype(object) != frame[destination].astype(object)).to_numpy()

    def summed(values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(group, values)[group], dtype=float)

    leaving, total = summed(shares * moves), summed(shares)
    complete = known | (summed(1.0 * ~moves) > 0)
    faults = {
        "have different stays for one origin and age. Give the same mean stay in each of its rows": (
            pd.Series(years).groupby(group).transform("nunique", dropna=False).to_numpy() > 1
        ),
        "have a stay of 0, or nearly. Give a longer one": years < 1 / MAX_RATE,
        "have shares that do not add up to 1. Give every destination, with a row for staying if that is a part": (
            complete & (np.abs(total - 1) > ROUNDED)
        ),
        "have a stay but no move that ends it. Give the destinations' shares": known & (leaving == 0),
        "have everyone leave within the year, which does not say how soon. Give the mean stay": (
            ~known & (leaving > 1 - 1e-9)
        ),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(f"Rows {listing(frame.index[rows], 3)}, from {listing(frame[origin][rows], 1)}, {fault}.")
    exit_rates = np.where(known, 1 / years, -np.log1p(-np.where(known, 0, leaving)))
    rates = exit_rates * shares / np.where(leaving > 0, leaving, 1)
    return schedule_from_frame(frame.assign(**{share: rates})[moves], columns[:4], by, "rates", absorbing)
