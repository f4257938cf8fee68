"""An ordinary life table's mortality, as a hazard that is constant within each of its bands."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg.arrays import FloatArray, round_ages
from msltreg.errors import DataError, listing, warn
from msltreg.lifetable.columns import check_columns, numbers, respelled
from msltreg.lifetable.profiles import describe
from msltreg.lifetable.schedule import MAX_RATE


@dataclass(frozen=True, eq=False)
class Mortality:
    starts: FloatArray
    rates: FloatArray  # the last holds for ever

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, age: str, value: str, is_rate: bool, group: Mapping[str, Any]
    ) -> "Mortality":
        """The rows of one `group`, with death rates or probabilities of dying within each band."""
        frame = respelled(frame, [age, value, *group])
        check_columns(frame, [age, value, *group])
        if str(value).casefold() in (("q", "qx", "nqx") if is_rate else ("m", "mx", "nmx")):
            usual, given_as = ("probabilities", "rates") if is_rate else ("rates", "probabilities")
            warn(
                f"A column named {value!r} usually holds {usual}, but it is read as {given_as}. Check `probability` "
                "and `rate`."
            )
        for name, level in group.items():
            if not (rows := frame[name] == level).any():
                raise DataError(
                    f"The national table has no rows for {describe(group)}. Its {name!r} has "
                    f"{listing(frame[name].unique())}."
                )
            frame = frame[rows]
        starts = round_ages(numbers(frame, age, 1000, "Give each band's first age, such as 110 for '110+'."))
        if len(np.unique(starts)) < len(starts):
            raise DataError(
                "The national table has several rows for one age. Keep one year, and name columns such as sex in `by`."
            )
        given = numbers(frame, value, MAX_RATE if is_rate else 1, "Give them per person, not per 1,000.")
        starts, given = np.sort(starts), given[np.argsort(starts)]
        if not is_rate and given[-1] == 1:
            raise DataError(
                f"{value!r} is 1 at age {starts[-1]:g}, which says that the band is open but not how long people live "
                "in it. Give death rates through `rate`, or drop that row so that the band before it holds from then "
                "on."
            )
        if not is_rate and (given == 1).any():
            raise DataError(
                f"{value!r} is 1 at age {starts[given == 1][0]:g}, so nobody lives on. End the table before it."
            )
        widths = np.append(np.diff(starts), starts[-1] - starts[-2] if len(starts) > 1 else 1)
        return cls(starts, given if is_rate else -np.log1p(-given) / widths)

    def goals(self, starts: FloatArray) -> FloatArray:
        """The cumulative hazard over each closed band of a table, then 1 / e for its open band."""
        if starts[0] < self.starts[0]:
            raise DataError(
                f"The national table begins at age {self.starts[0]:g}. Start the rates there or later, not at "
                f"{starts[0]:g}."
            )
        if starts[-1] > self.starts[-1] + 1:
            warn(
                f"The national table's last band starts at {self.starts[-1]:g}, so calibration holds total mortality "
                f"constant from there to {starts[-1]:g} and beyond. Use a table that reaches older ages if you can."
            )
        if not self.rates[np.searchsorted(self.starts, starts[0], side="right") - 1 :].all():
            raise DataError("The national table has an age without deaths. Calibrate to a smoothed table.")
        edges = np.union1d(self.starts, starts)
        rates = self.rates[np.searchsorted(self.starts, edges, side="right") - 1]
        hazard = np.append(0, np.cumsum(rates[:-1] * np.diff(edges)))
        at = np.searchsorted(edges, starts)
        alive = np.exp(hazard[at[-1]] - hazard[at[-1] :])
        remaining = np.sum((alive - np.append(alive[1:], 0)) / rates[at[-1] :])
        return np.append(np.diff(hazard[at]), 1 / remaining)
