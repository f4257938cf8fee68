"""What every estimator hands to the life table: rates by transition, age band, draw and profile."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from msltreg.arrays import FloatArray
from msltreg.inference.rules import NO_DRAWS, Rule
from msltreg.states import State, StateSpace

MAX_RATE = 1e7  # a year: a mean stay of three seconds

Reader = Callable[[slice], FloatArray]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The inside of a `Rates`.

    Values are read a slice of draws at a time, because a standardised table would not fit in memory whole. A *unit*
    is one set of covariates. Without `members` the units are the profiles; with them, unit p × M + m is profile p with
    the other covariates of member m, and a profile's indicators are the weighted mean over its members.
    """

    space: StateSpace
    profiles: pd.DataFrame  # one row a profile; one row and no columns where there are no covariates
    starts: FloatArray  # the bands' first ages; the last starts the open band, or ends a truncated table
    shown: FloatArray  # the ages among `starts` that results list
    read: Reader  # draws -> [transition, band, draw, unit], or with `durations` [transition, duration, band, ...]
    rule: Rule = NO_DRAWS
    kind: Literal["rates", "probabilities"] = "rates"  # per year, or of being in the destination at the band's end
    last_width: float | None = None  # the step that the last band's probabilities span
    durations: FloatArray | None = None  # semi-Markov: the starts of bands of years in the state, from 0; last is open
    members: FloatArray | None = None  # [draw, member], rows summing to 1; one row if the same in every draw
    prevalence: Reader | None = None  # draws -> [living state, draw, unit]: a modelled mix at the first age
    first_state: State | None = None  # the default radix where there is no `prevalence`
    observed_ages: tuple[float, float] | None = None  # the youngest and oldest ages in the data behind the rates
    notes: tuple[str, ...] = ()  # assumptions behind the rates, as sentences for summaries and the methods paragraph
