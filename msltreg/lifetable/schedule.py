"""What every estimator hands to the life table: a `RateSchedule` of rates by transition, age band, draw and profile.

It holds the values, and has two further parts: the `People` who set out, and the `Provenance` of the values.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from msltreg._core.ages import band_holding
from msltreg._core.arrays import BoolArray, FloatArray, round_ages
from msltreg._core.life_course import LifeCourse
from msltreg._core.states import State, StateSpace, Transition
from msltreg.inference.intervals import NO_DRAWS, IntervalMethod
from msltreg.lifetable.dynamics import RATES, Dynamics

MAX_RATE = 1e7  # a year: a mean stay of three seconds
WIDE_BAND = 1.5  # years: one rate for any more ages than this is checked for its error
_NUMBERS_AT_ONCE = 2_000_000
_UNKNOWN_COURSE = LifeCourse(())

DrawReader = Callable[[slice], FloatArray]
Radix: TypeAlias = State | Mapping[State, float] | Sequence[float] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class PrevalentDurations:
    """The durations of the stays under way at the first age. All draws and units share them."""

    durations: FloatArray  # [point]: rising from 0
    shares: FloatArray  # [living state, point]: each row adds up to 1
    unknown: FloatArray  # the part of `shares` whose stay began at an unknown time, and counts from its first sighting
    whose: str  # in words

    @classmethod
    def mean(cls, imputed: Sequence["PrevalentDurations | None"]) -> "PrevalentDurations | None":
        """Over imputations."""
        known = [one for one in imputed if one is not None]
        if not known:
            return None
        durations = np.unique(np.concatenate([one.durations for one in known]))
        placed = [np.stack([one.shares, one.unknown]) @ (one.durations[:, None] == durations) for one in known]
        shares, unknown = np.mean(placed, axis=0)
        return cls(durations, shares, unknown, known[0].whose)

    def capped(self, longest: FloatArray) -> Self:
        """With each state's longer stays gathered at `longest`, the duration from which its rates no longer change."""
        points = np.arange(len(self.durations))
        last = np.minimum(np.searchsorted(self.durations, longest - 1e-9), points[-1])
        cell = (np.minimum(points, last[:, None]) + len(points) * np.arange(len(last))[:, None]).ravel()
        shares, unknown = (
            np.bincount(cell, part.ravel(), part.size).reshape(part.shape).astype(float)
            for part in (self.shares, self.unknown)
        )
        return replace(self, shares=shares, unknown=np.where(longest[:, None] > 0, unknown, 0))

    def with_unknown_as_longest(self) -> Self:
        """The other extreme for the stays whose start is unknown."""
        shares = np.maximum(self.shares - self.unknown, 0)
        shares[:, -1] += self.unknown.sum(axis=1)
        return replace(self, shares=shares)

    def stays(self, state: int) -> tuple[FloatArray, FloatArray]:
        """The durations that occur in a state and their shares, longest first. The last is always 0."""
        points = np.append(np.flatnonzero(self.shares[state, 1:])[::-1] + 1, 0)
        return self.durations[points], self.shares[state, points]


class Caveat(NamedTuple):
    """A weakness of the rates out of one state at some ages. It matters only to results that spend time there."""

    message: str
    origin: State
    first: float
    last: float = np.inf


class WideBands(NamedTuple):
    """The age bands, some of them wide, across which a fitted rate is held level."""

    transition: Transition
    edges: FloatArray
    by_person_years: bool  # a band's rate is a mean over its person-years, and not evenly over its ages


class Scenario(NamedTuple):
    """What a scenario changed."""

    name: str
    factors: Mapping[Transition, float]
    span: tuple[float, float] | None  # the first age and the end, or None for all ages


@dataclass(frozen=True, eq=False)
class People:
    """Who sets out at the first age."""

    radix: Radix | None = None  # the default for tables; without one, the state in which life's course begins
    course: LifeCourse = _UNKNOWN_COURSE  # without data to tell it, it is found from the rates as first given
    prevalence: DrawReader | None = None  # draws -> [living state, draw, unit]: a modelled mix at the first age
    prevalence_by_age: DrawReader | None = None  # the same model in the middle of each band: [living state, band, ...]
    prevalent: PrevalentDurations | None = None  # the durations that go with `prevalence`; without them, all start at 0
    members: FloatArray | None = None  # shares [draw, profile, member]; either of the first two axes may have length 1
    among_survivors: bool = False  # at later ages, members count by their chance of being alive in the initial state

    # Those whom calibration follows
    cohort: "Callable[[pd.DataFrame, FloatArray], RateSchedule] | None" = None  # groups, ages -> those observed then
    observed_mix: DrawReader | None = None  # of that cohort: draws -> [age, living state, draw, unit], times `members`
    followed: PrevalentDurations | None = None  # the durations of all who were under observation around the first age

    def with_readers(self, change: Callable[[str], DrawReader]) -> Self:
        """With each mix that runs over draws and units changed alike. `change` is given the name of its field."""
        present = [name for name in ("prevalence", "prevalence_by_age", "observed_mix") if getattr(self, name)]
        changed: dict[str, Any] = {name: change(name) for name in present}
        return replace(self, **changed)


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where the values come from, what was done to them, and what results must say of them."""

    notes: tuple[str, ...] = ()  # assumptions behind the rates, for summaries and the methods paragraph
    source: FloatArray | None = None  # [draw, parameter] of the fit behind the rates, by which a report knows its own
    scenarios: tuple[Scenario, ...] = ()
    is_calibrated: bool = False
    follows_cohorts: bool = False  # whether calendar time runs forward with age in some profile
    warnings: tuple[str, ...] = ()  # those given while the rates were made
    prevalence_warnings: tuple[str, ...] = ()  # for the tables that start from the modelled prevalence
    observed_ages: FloatArray | None = None  # [living state, youngest and oldest] in the data behind the rates
    caveats: tuple[Caveat, ...] = ()  # each becomes a warning of the tables that rest on it
    support_of: Callable[[int], tuple[FloatArray, tuple[Caveat, ...]]] | None = None  # those two, for one profile alone
    wide_bands: tuple[WideBands, ...] = ()  # expectancies measure the error that these cause
    missed_onsets: str = ""  # a warning for the results that count onsets


@dataclass(frozen=True, eq=False)
class RateSchedule:
    """The inside of a `Rates`.

    Values are read a slice of draws at a time, because a standardised table would not fit in memory whole. A *unit*
    is one set of covariates. Without `members` the units are the profiles; with them, unit p × M + m is profile p with
    the other covariates of member m, and a profile's indicators are the weighted mean over its members.
    """

    space: StateSpace
    profiles: pd.DataFrame  # one row a profile; one row and no columns where there are no covariates
    starts: FloatArray  # the bands' first ages; the last starts the open band, or ends a truncated table
    shown: FloatArray  # the ages among `starts` that results list
    read: DrawReader  # draws -> [transition, band, draw, unit], or by duration [transition, duration, band, ...]
    rule: IntervalMethod = NO_DRAWS
    dynamics: Dynamics = RATES
    people: People = field(default_factory=People)
    provenance: Provenance = field(default_factory=Provenance)
    last_is_given: bool = False  # whether the user gave the last band's values, which only an open closure uses
    last_width: float | None = None  # the step that the last band's probabilities span
    n_jobs: int = -1  # the cores that its tables may use

    def __post_init__(self) -> None:
        if set(self.people.course.states) != set(self.space.states):
            values = np.nan_to_num(self.estimate(), posinf=MAX_RATE).mean(axis=-1)
            values = values if self.dynamics.durations is None else values.mean(axis=1)
            yearly = values if self.dynamics.are_rates else values / self.widths
            course = LifeCourse.in_rates(self.space, yearly, self.widths)
            object.__setattr__(self, "people", replace(self.people, course=course))

    def with_people(self, **changes: Any) -> Self:
        return replace(self, people=replace(self.people, **changes))

    def with_provenance(self, *notes: str, **changes: Any) -> Self:
        """With further notes, and other facts replaced."""
        changes = {"notes": (*self.provenance.notes, *notes), **changes}
        return replace(self, provenance=replace(self.provenance, **changes))

    @property
    def n_members(self) -> int:
        return 1 if self.people.members is None else self.people.members.shape[-1]

    @property
    def n_units(self) -> int:
        return len(self.profiles) * self.n_members

    @property
    def widths(self) -> FloatArray:
        """Every band's width. The last band repeats for ever, so for rates its width is arbitrary."""
        return np.append(np.diff(self.starts), self.last_width or 1.0)

    def estimate(self) -> FloatArray:
        """The values of draw 0, without an axis of draws."""
        return self.read(slice(0, 1))[..., 0, :]

    def member_shares(self, draws: slice) -> FloatArray:
        """[draw, profile, member], or an array that broadcasts to it."""
        if (members := self.people.members) is None:
            return np.ones((1, 1, 1))
        return members if len(members) == 1 else members[draws]

    def draw_chunks(self, scale: int = 1) -> list[slice]:
        """Slices of the draws, each small enough for its tables to be worked on at once."""
        durations = self.dynamics.durations
        depth = 1 if durations is None else max(len(durations), int(durations[-1]))
        per_draw = self.n_units * len(self.starts) * depth * len(self.space.states) ** 2
        size = max(1, scale * _NUMBERS_AT_ONCE // per_draw)
        return [slice(first, min(first + size, self.rule.n_draws)) for first in range(0, self.rule.n_draws, size)]

    def cut_at(self, ages: FloatArray) -> "RateSchedule":
        """The same rates with bands that also start at `ages`, none of which is before the first band."""
        starts = np.union1d(self.starts, round_ages(ages))
        if len(starts) == len(self.starts):
            return self
        band = band_holding(starts, self.starts)
        if self.dynamics.kind == "jumps":  # only the last part of a band has its jump
            is_last = np.append(np.diff(band) > 0, False)[:, None, None]
            return replace(self, starts=starts, read=lambda draws: np.take(self.read(draws), band, axis=-3) * is_last)
        return replace(self, starts=starts, read=lambda draws: np.take(self.read(draws), band, axis=-3))


def leaving_origin(transitions: Sequence[Transition], values: FloatArray) -> FloatArray:
    """[transition, ...]: the sum of the values of all the moves out of its origin. Staying is no move."""
    origins, destinations = np.array(transitions, dtype=object).reshape(len(transitions), 2).T
    return np.tensordot(((origins[:, None] == origins) & (origins != destinations)).astype(float), values, axes=1)


def duration_steps(space: StateSpace, values: FloatArray) -> BoolArray:
    """[living state, duration band]: the first band, and each at whose start some rate out of the state changes."""
    changes = (values[:, 1:] != values[:, :-1]).any(axis=tuple(range(2, values.ndim)))
    return np.column_stack([np.ones(len(space.living), dtype=bool), space.leaves @ changes])
