"""Rates that are given, not estimated."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import band_holding
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, check_number, warn
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition, arrow
from msltreg.data.columns.reader import to_pandas
from msltreg.data.records import Records
from msltreg.families.base import Component, Family, ModelData, Predict, Predictor
from msltreg.formula.prediction_rows import Groups, PredictionRows
from msltreg.lifetable.profiles import distinct_profiles
from msltreg.rates import published
from msltreg.rates.mortality import Mortality
from msltreg.rates.rates import Rates
from msltreg.rates.units import PER_PERSON

_MOST_MOVES_A_STAY = 5  # as known rates imply; a stay has one at most, but a cohort may be healthier than the nation


@dataclass(frozen=True, eq=False)
class KnownRates(Predictor):
    """Rates by age band and group that have no parameters."""

    starts: FloatArray  # the last band holds for ever
    rates: FloatArray  # [band, group]
    groups: Groups = field(default_factory=Groups)

    @property
    def variables(self) -> list[str]:
        return list(self.groups.by)

    def edges(self, first: float, last: float) -> FloatArray:
        return self.starts

    def band(self, ages: FloatArray) -> IntArray:
        if ages.min() < self.starts[0]:
            raise ModelError(
                f"The known rates of {arrow(self.transitions[0])!r} begin at age {self.starts[0]:g}, and age "
                f"{ages.min():g} is needed. Give rates for younger ages."
            )
        return band_holding(ages, self.starts)

    def group(self, frame: pd.DataFrame) -> IntArray:
        """The group of each row. 'F' finds 'Females', as in calibration."""
        listed = pd.DataFrame(list(self.groups.levels), columns=list(self.groups.by), dtype=object)
        spelt = {name: published.spelt_as(frame[name], listed[name]) for name in listed if name in frame}
        return self.groups.of_rows(frame.assign(**spelt), f"The known rate of {arrow(self.transitions[0])!r}")

    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        rates = self.rates[self.band(starts)][:, self.group(prediction_rows.frame)]
        return lambda _: rates[None, None, :, None]

    def bind_jumps(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        """A move that nobody makes has neither rates nor jumps, and so goes with either."""
        bind = super().bind_jumps if self.rates.any() else self.bind
        return bind(prediction_rows, starts, durations)


def never(transition: Transition, likelihood: str) -> Component:
    """A transition that nobody was seen to make."""
    warn(
        Note(
            "transition_never_seen",
            "Nobody moves from {origin!r} to {destination!r} in these data, so that rate is 0 and has no "
            "coefficients, and confidence intervals treat it as known. Check how the states are coded. If the "
            "transition is only rare, merge states or give its rate with ms.Known; if it is impossible, leave it out "
            "of `transitions`.",
            origin=fact.state(transition[0]),
            destination=fact.state(transition[1]),
        )
    )
    words = Note(
        "zero_rate",
        "A rate of 0, as nobody made this transition",
        paper="set the rate to 0, since no such transition was observed{separately}.",
        separately="",
    )
    return Component(KnownRates((transition,), (words,), likelihood, np.zeros(1), np.zeros((1, 1))), [])


@dataclass(frozen=True, eq=False)
class Known(Family):
    """Transition rates from an outside source, such as a national life table.

    They are treated as exact, so they add nothing to the confidence intervals.

    Parameters
    ----------
    rates : float, DataFrame, path or Rates
        A constant rate a year; a frame or file with a row for each age band (and group); or `Rates` that have this
        transition, whose profile columns are then the groups. The last band holds for all older ages.
    age : str, default "age"
        The frame's column of first ages, or of labels such as `"60-64"`.
    rate : str, optional
        Its column of rates; `"rate"` unless `probability` is given.
    probability : str, optional
        Its column of probabilities of moving within each band, such as a life table's `"qx"`.
    by : str or list of str, optional
        Its columns that tell groups apart, such as `"sex"`. They must be covariates of the data too.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> national = ms.grid(age=range(0, 120))  # made up; use your country's life table
    >>> national["rate"] = 0.003 * 1.095 ** (national["age"] - 50)
    >>> hazards = {"healthy -> cvd": "age", "healthy -> dead": ms.Known(national), "cvd -> dead": "age"}
    >>> table = ms.MultistateModel(histories, hazards).fit().life_table(ages=range(50, 111))
    >>> years = table.for_initial("healthy").expectancy(50)
    >>> print(years[["state", "estimate"]].round(1).to_string(index=False))
      state  estimate
    healthy      25.7
        cvd       5.6
      total      31.3
    """

    rates: float | pd.DataFrame | Rates | PathLike[str]
    _: KW_ONLY
    age: str = "age"
    rate: str | None = None
    probability: str | None = None
    by: str | Sequence[str] | None = None
    _takes = (Records,)

    def __post_init__(self) -> None:
        self._settle_options("by")
        for option in ("age", "rate", "probability"):
            if not isinstance(name := getattr(self, option), str | int | None):
                raise ModelError(f"`{option}` is the name of one column, not {name!r}.")
        if isinstance(self.rates, pd.DataFrame | str | PathLike) or hasattr(self.rates, "to_pandas"):
            object.__setattr__(self, "rates", to_pandas(self.rates).copy())
            if self.rate is not None and self.probability is not None:
                raise ModelError("Give Known either `rate` or `probability`, not both.")
        elif (self.age, self.rate, self.probability, self.by) != ("age", None, None, None):
            raise ModelError("`age`, `rate`, `probability` and `by` name columns, so they need `rates` to be a frame.")
        elif not isinstance(self.rates, Rates):
            check_number("A known rate that is not a frame or Rates", self.rates)

    @property
    def _variables(self) -> list[str]:
        return list(self.rates.profiles) if isinstance(self.rates, Rates) else name_list(self.by)

    def _lacking(self, transition: Transition, model_data: ModelData) -> None:
        return None

    @classmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        known = [family._fixed(move, move[1] in model_data.space.absorbing) for move, family in assigned.items()]
        for rates in known:
            _check_against_stays(rates, model_data)
        return [Component(rates, []) for rates in known]

    def _with_past(self, term: str) -> None:
        return None

    def _fixed(self, transition: Transition, is_death: bool = False) -> KnownRates:
        held = ""
        if isinstance(self.rates, Rates):
            schedule = self.rates._schedule
            schedule.dynamics.require("Known")
            if schedule.people.members is not None:
                raise ModelError("Known needs plain rates by age, and these are standardised. Leave out `others`.")
            starts, groups = schedule.starts, schedule.profiles
            rates = schedule.read(slice(0, 1))[schedule.space.transition_index(transition), :, 0]
        elif isinstance(self.rates, pd.DataFrame):
            groups, tables = self._from_frame(self.rates, is_death)
            starts = np.unique(np.concatenate([table.starts for table in tables]))
            starts = starts[starts >= max(table.starts[0] for table in tables)]
            rates = np.column_stack([table.rates[band_holding(starts, table.starts)] for table in tables])
            if cut := [table.starts[-1] for table in tables if table.is_cut]:
                held = phrase(", held constant beyond age {age:g}", age=fact.setting(min(cut)))
        else:
            words = Note(
                "known_rate",
                "A known rate of {rate:g} a year",
                paper="fixed the rate at {rate:g} per person-year, and treated it as known{separately}.",
                rate=fact.setting(self.rates),
                separately="",
            )
            return KnownRates((transition,), (words,), "known", np.zeros(1), np.full((1, 1), self.rates, dtype=float))
        words = Note(
            "known_rates",
            "Known rates by {by}{held}",
            paper="used external rates by {by}{held}, and treated them as known{separately}.",
            by=fact.variables(["age", *self._variables], " and "),
            held=held,
            separately="",
        )
        return KnownRates((transition,), (words,), "known", starts, rates, Groups.listed_in(groups))

    def _from_frame(self, frame: pd.DataFrame, is_death: bool) -> tuple[pd.DataFrame, list[Mortality]]:
        by, value = self._variables, self.probability or self.rate or "rate"
        frame = published.with_columns(frame, self.age, value, by)
        groups, group = distinct_profiles(frame, by)
        options = (self.age, value, self.probability is None, is_death)
        return groups, [Mortality.of_transition(rows, *options) for _, rows in frame.groupby(group)]


def _check_against_stays(known: KnownRates, model_data: ModelData) -> None:
    """A rate above 1 is right for a hospital. It is not for a state in which these people stay for years."""
    records, space, (transition,) = model_data.records, model_data.space, known.transitions
    origin, destination = map(space.states.index, transition)
    may_return_unseen = space.reachable[destination, origin] and (records.is_panel or not records.has_people)
    if known.rates.max() <= 1 or may_return_unseen:
        return
    periods = records.periods
    is_there = periods.origin == origin
    stays = periods.events[is_there & (periods.destination != origin)].sum() + records.has_people * records.n_people
    is_there &= periods.destination == origin if records.is_panel else True
    band = band_holding((periods.start + periods.stop)[is_there] / 2, known.starts)
    expected = np.where(band < 0, 0, known.rates.min(axis=1)[band]) @ records.person_years[is_there]
    if expected > _MOST_MOVES_A_STAY * max(stays, 1):
        warn(
            Note(
                "known_rates_too_high",
                "The known rates of {move!r} reach {rate:.4g} a year, and people in these data "
                "stay in {state!r} far longer than that allows. {advice}",
                move=fact.move(transition),
                rate=fact.setting(known.rates.max()),
                state=fact.state(transition[0]),
                advice=fact.setting(PER_PERSON),
            )
        )
