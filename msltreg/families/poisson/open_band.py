"""The last age band of counts, which is often open, as "85 and over" is. Its people are not at its midpoint."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, round_ages
from msltreg._core.errors import warn
from msltreg._core.notes import Note, phrase
from msltreg.data.counts import WidthlessTallies
from msltreg.data.records import Tallies
from msltreg.families.exposure import RiskSet

_END_OF_LIFE = 100  # a wide band that reaches this age is open
_TREND_YEARS = 20  # of the closed bands that the rates' trend is taken from
_MEAN_OVER_EXPECTANCY = 0.7  # the mean years past an old age in a stationary population, over the expectancy there
_MOST_EXPECTANCY = 30
_FEWEST_MOVES = 5  # for the log of a rate to be about normal
_SURPLUS = 1.1  # of the person-years over those of a closed band


class _CountBands(NamedTuple):
    """Totals over groups, by age band."""

    start: FloatArray
    stop: FloatArray
    events: FloatArray
    exposure: FloatArray

    @classmethod
    def of(cls, tallies: Tallies, rows: BoolArray, exposure: FloatArray) -> "_CountBands":
        edges, band = np.unique(np.column_stack([tallies.start, tallies.stop])[rows], axis=0, return_inverse=True)
        events, years = (np.bincount(band.ravel(), own[rows]).astype(float) for own in (tallies.events, exposure))
        return cls(edges[:, 0], edges[:, 1], events, years)


class _Evidence(NamedTuple):
    """How many years past a band's start its people are, as its rates imply."""

    years: float
    precision: float

    def beyond(self, years: float) -> float:
        """In standard errors."""
        return float((self.years - years) * np.sqrt(self.precision))


@dataclass(frozen=True)
class OpenBand:
    """A last age band without an end, and the mean age of those in it."""

    start: float
    mean_age: float  # of those at risk in one state

    @classmethod
    def of(cls, tallies: Tallies, origin: int) -> "OpenBand | None":
        """The band as people in one state live it; or None if it is closed, or they are not in it."""
        start = float(tallies.start.max())
        own = tallies.origin == origin
        if not (own & (tallies.start == start)).any() or not _is_open(tallies):
            return None
        evidence, guess = _evidence(tallies, own), _stationary_years(tallies)
        precision = (2 / guess) ** 2  # the guess counts only where the rates hardly change with age
        years = (evidence.years * evidence.precision + guess * precision) / (evidence.precision + precision)
        return cls(start, round(start + float(np.clip(years, guess / 4, 3 * guess)), 2))

    def placed(self, risk: RiskSet) -> RiskSet:
        """The risk set, with the band's midpoint at its mean age."""
        records = risk.records
        stop = round_ages(2 * self.mean_age - self.start)
        return replace(risk, records=replace(records, stop=np.where(records.start == self.start, stop, records.stop)))

    def describe(self) -> str:
        start, age = map(fact.setting, (self.start, self.mean_age))
        return phrase(
            "the band from {start:g} taken as open, with a mean age at risk of {age:.1f}", start=start, age=age
        )


def warn_if_unclear(tallies: Tallies) -> None:
    """Where the counts cannot tell whether their last band is open, or how old its people are."""
    start, width = float(tallies.start.max()), _last_width(tallies)
    evidence = _evidence(tallies, np.ones(len(tallies.start), dtype=bool))
    if _is_open(tallies):
        guess = _stationary_years(tallies)
        is_unknown = not evidence.precision and tallies.events[tallies.start == start].sum() >= 4 * _FEWEST_MOVES
        if is_unknown or evidence.beyond(0) < -3 or evidence.beyond(3 * guess) > 3:
            warn(
                Note(
                    "open_band_age_unknown",
                    "The last band, from age {start:g}, is open, and no trend in the rates of the younger bands shows "
                    "how old its people are. A smooth term in age may therefore be wrong at old ages. Use C(age), "
                    "which needs no such age, or counts with more bands.",
                    start=fact.setting(start),
                )
            )
    elif isinstance(tallies, WidthlessTallies) and evidence.beyond(width / 2) > 3 and evidence.years > 0.7 * width:
        warn(
            Note(
                "last_band_may_be_open",
                "The last band was taken to run from age {start:g} to {stop:g}, but its rates are those of age "
                "{age:.1f}, and its person-years do not show whether it is open. Give `width`: "
                "{width:g} if the band is closed, or a column in which it reaches age 120 if it is open.",
                start=fact.setting(start),
                stop=fact.setting(start + width),
                age=fact.setting(start + evidence.years),
                width=fact.setting(width),
            )
        )


def _last_width(tallies: Tallies) -> float:
    return float(tallies.stop[tallies.start == tallies.start.max()].max() - tallies.start.max())


def _is_open(tallies: Tallies) -> bool:
    """Whether it is made to reach the end of life, or has older people, and more of them, than its width allows."""
    start, width, bands = tallies.start.max(), _last_width(tallies), _deaths(tallies)
    if len(bands.start) < 2:
        return False
    before = bands.stop[-2] - bands.start[-2]
    if width > 1.5 * before and start + width >= _END_OF_LIFE:
        return True
    evidence = _evidence(tallies, np.ones(len(tallies.start), dtype=bool))
    if evidence.beyond(width / 2) < (2 if isinstance(tallies, WidthlessTallies) else 3) or evidence.years < 0.6 * width:
        return False
    survival = np.exp(-(bands.events / bands.exposure)[-2:] @ [before / 2, width / 2])
    has_surplus = bands.exposure[-1] / width > _SURPLUS * survival * bands.exposure[-2] / before
    return bool(evidence.beyond(width) > 3 or (has_surplus and start >= _END_OF_LIFE - 40))


def _deaths(tallies: Tallies) -> _CountBands:
    """Moves into absorbing states, and everyone's person-years."""
    deaths = replace(tallies, events=tallies.events * (tallies.destination >= len(tallies.living)))
    return _CountBands.of(deaths, np.ones(len(tallies.start), dtype=bool), tallies.person_years)


def _stationary_years(tallies: Tallies) -> float:
    """The mean years past the last band's start in a stationary population with its death rate."""
    bands = _deaths(tallies)
    expectancy = bands.exposure[-1] / max(bands.events[-1], 0.5)
    return float(_MEAN_OVER_EXPECTANCY * min(expectancy, _MOST_EXPECTANCY, max(110 - bands.start[-1], 4) / 2))


def _evidence(tallies: Tallies, rows: BoolArray) -> _Evidence:
    """Where each transition's Gompertz line through the closed bands reaches the last band's rate, pooled."""
    start = tallies.start.max()
    pair = tallies.origin * len(tallies.states) + tallies.destination
    total, precision = 0.0, 0.0
    for transition in np.unique(pair[rows]):
        bands = _CountBands.of(tallies, pair == transition, tallies.exposure)
        last, closed = bands.start == start, np.flatnonzero((bands.start < start) & (bands.events > 0))
        closed = closed[-max(2, int(np.sum(bands.start[closed] >= start - _TREND_YEARS))) :]
        events, ages = bands.events[closed], (bands.start + bands.stop)[closed] / 2 - start
        if len(np.unique(ages)) < 2 or (moves := bands.events[last].sum()) < _FEWEST_MOVES:
            continue
        logs, centre = np.log(events / bands.exposure[closed]), np.average(ages, weights=events)
        spread = events @ (ages - centre) ** 2
        slope = (events * (ages - centre)) @ logs / spread
        rise = np.log(moves / bands.exposure[last].sum()) - np.average(logs, weights=events) + slope * centre
        variance = 1 / moves + 1 / events.sum() + (min(_last_width(tallies), 8) / 2 - centre) ** 2 / spread
        total += slope * rise / variance
        precision += slope**2 / variance
    return _Evidence(total / precision if precision else 0.0, precision)
