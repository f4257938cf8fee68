"""The indicators that a study or a report can ask for, one a row.

A row gives a `LifeTable` method its key in `[report]`, its CSV file and its table in the report. What it takes is read
from the method's signature. `decompose` has no row, because it takes a contrast of its own and has further axes.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, listing, suggestion
from msltreg.lifetable.table import LifeTable


@dataclass(frozen=True)
class Indicator:
    """A method of `LifeTable`, and how its results are shown."""

    name: str
    caption: str  # without a full stop, since the arguments follow; it may hold {state}
    unit: str = ""  # shares, whose unit is "%", are shown times 100
    digits: int = 1

    @property
    def method(self) -> Callable[..., pd.DataFrame]:
        method: Callable[..., pd.DataFrame] = getattr(LifeTable, self.name)
        return method

    @property
    def takes(self) -> list[str]:
        return list(inspect.signature(self.method).parameters)[1:]

    @property
    def file(self) -> str:
        """The prefix keeps results apart from data, which may well be called prevalence.csv."""
        return "lifetime_risk.csv" if self.name == "lifetime_risk" else f"indicator_{self.name}.csv"


INDICATORS = {
    row.name: row
    for row in (
        Indicator("lifetime_risk", "The risk of entering {state}", "%"),
        Indicator("expectancy", "Expected years in each state", "years", 2),
        Indicator("share", "The share of the remaining years that is lived in each state", "%"),
        Indicator("years_sd", "The standard deviation, between people, of the years in each state", "years"),
        Indicator("occupancy", "The probability of being in each state at later ages", "%"),
        Indicator("unbroken_stay", "The probability of having stayed in the starting state without a break", "%"),
        Indicator("person_years", "Years lived from each age to the next, per person at the start", "years", 2),
        Indicator("prevalence", "The prevalence of each state among the cohort’s survivors", "%"),
        Indicator("onset_age", "The mean age at first entry into {state}, among those who enter it", "years"),
        Indicator("episodes", "The expected number of entries into each state", digits=2),
        Indicator("episode_length", "The mean length of a stay in each state", "years"),
        Indicator("transitions", "The expected number of each move", digits=2),
        Indicator("mean_wait", "The mean wait until leaving a state, among those who leave it", "years", 2),
        Indicator("years_lost", "Years of life lost, by cause of death", "years", 2),
        Indicator("years_lost_to", "Years lost on first entering {state}, among those who enter it", "years", 2),
        Indicator("years_quantiles", "Quantiles, between people, of the years in each state", "years"),
        Indicator("onset_quantiles", "Quantiles of the age at entering {state}, among those who do", "years"),
        Indicator("death_age", "The mean age at death, by the last living state", "years"),
    )
}


@dataclass(frozen=True)
class IndicatorRequest:
    """An indicator, with the arguments that were given for it."""

    indicator: Indicator
    arguments: Mapping[str, Any]

    def completed(self, ages: FloatArray) -> dict[str, Any]:
        """The arguments with their defaults. `age` defaults to the reporting ages, and `start` to the first of them."""
        parameters = inspect.signature(self.indicator.method).parameters
        defaults = {"age": ages, "start": float(ages[0])}
        return {name: defaults.get(name, parameters[name].default) for name in self.indicator.takes} | {
            **self.arguments
        }

    def frames(self, view: LifeTable, ages: FloatArray) -> dict[str, pd.DataFrame]:
        """The results by method. A lifetime risk comes with the mean age at onset."""
        names = [self.indicator.name, "onset_age"] if self.indicator.name == "lifetime_risk" else [self.indicator.name]
        return {name: INDICATORS[name].method(view, **self.completed(ages)) for name in names}


def requests_for(asked: str | Sequence[str] | Mapping[str, Any]) -> list[IndicatorRequest]:
    """The requests in some names, or in a dictionary from names to True, a state, arguments or a list of those."""
    names = [asked] if isinstance(asked, str) else asked
    if not isinstance(names, Mapping | list | tuple) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"`indicators` is a list of names, or a dictionary of their arguments, not {asked!r:.60}.")
    requests = []
    for name, value in (names if isinstance(names, Mapping) else dict.fromkeys(names, True)).items():
        if name not in INDICATORS:
            raise ModelError(
                f"There is no indicator {name!r}.{suggestion(name, INDICATORS)} Use {', '.join(INDICATORS)}."
            )
        items = value if isinstance(value, list | tuple) else [value]
        requests += [_request(INDICATORS[name], item) for item in items if item is not False]
    return requests


def _request(indicator: Indicator, given: Any) -> IndicatorRequest:
    name, takes = indicator.name, indicator.takes
    if given is True:
        given = {}
    elif not isinstance(given, Mapping):
        if "state" not in takes:
            raise ModelError(
                f"The indicator {name!r} takes True or a dictionary of {listing(takes)}, not {given!r:.60}."
            )
        given = {"state": given}
    for key in given:
        if key not in takes:
            raise ModelError(f"The indicator {name!r} has no argument {key!r}. It takes {listing(takes)}.")
    for key in takes:
        if key not in given and inspect.signature(indicator.method).parameters[key].default is inspect.Parameter.empty:
            raise ModelError(f"The indicator {name!r} needs {key!r}. Give it as {{{name!r}: {{{key!r}: ...}}}}.")
    return IndicatorRequest(indicator, given)
