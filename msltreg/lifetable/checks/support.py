"""Whether a result rests on ages that the data cannot support: beyond them, in the open band, or under a caveat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.notes import Note, phrase
from msltreg.lifetable.process import Cohort
from msltreg.lifetable.profiles import for_profile
from msltreg.lifetable.schedule import Caveat, RateSchedule

_MOST_ALIVE_AT_THE_END = 0.01
_MOST_YEARS_UNOBSERVED = 0.10
_MOST_YEARS_IN_A_TAIL = 0.05
_MOST_AT_STAKE = 0.02  # in a gap or a spike, whose rates are not even a smooth guess
_MOST_AT_STAKE_LATER = 0.05  # the thin last ages of any study weigh more on a later expectancy
_MOST_IN_A_SIDE_ROW = 0.30  # every result lists each initial state, however few people are in it at that age
_MOST_AGES_NAMED = 5

ALL = -1  # the row of the table's own cohort


class Doubt(NamedTuple):
    """A warning, and what it is about, so that one cause is told once."""

    cause: str
    message: str
    has_size: bool = True  # whether the message says how much of one result is in doubt

    def also_at(self, ages: Sequence[float]) -> Note:
        """The message of a doubt that has a size, for results at further ages too."""
        named = [fact.setting(f"{age:g}") for age in ages]
        listed = fact.several(named if len(named) <= _MOST_AGES_NAMED else [*named[:2], "...", named[-1]])
        note, also = cast(Note, self.message), phrase(" This also holds for the results at {ages}.", ages=listed)
        return Note.restored(note.code, note.summary, note.paper, {**note.values, "also": also})


@dataclass(frozen=True, eq=False)
class YearsAhead:
    """Where those alive at the start of one band spend their years, under the estimated rates."""

    schedule: RateSchedule
    closure: str | float
    last: float  # the table's last age, beyond which `schedule` may have been cut for a result
    cohort: Cohort  # by profile
    start: int
    end: int | None = None  # the band at which counting stops
    of_survivors: bool = False  # for the state at a late age, each year on the way counts however few live to see it
    judged: BoolArray | bool = True  # [profile]

    def by_support(self) -> list["YearsAhead"]:
        """Profiles that rest on different data, as groups and strata do, each with only its own ages and caveats."""
        schedule = self.schedule
        if schedule.provenance.support_of is None or len(schedule.profiles) == 1:
            return [self]
        each = list(map(schedule.provenance.support_of, range(len(schedule.profiles))))
        keys = [(ages.tobytes(), caveats) for ages, caveats in each]
        if len(set(keys)) == 1:
            return [self]
        owned = {caveat for _, caveats in each for caveat in caveats}
        common = [caveat for caveat in schedule.provenance.caveats if caveat not in owned]
        return [
            replace(
                self,
                schedule=schedule.with_provenance(observed_ages=ages, caveats=(*caveats, *common)),
                judged=np.array([other == key for other in keys]),
            )
            for key, (ages, caveats) in dict(zip(keys, each, strict=True)).items()
        ]

    def doubts(self, rows: Sequence[int]) -> Iterator[Doubt]:
        """What the results in these rows of `initial` rest on."""
        for row in rows:
            if self.schedule.provenance.observed_ages is not None:
                yield from self._open_band(row, self.schedule.provenance.observed_ages)
                yield from self._extrapolation(row, self.schedule.provenance.observed_ages)
            for caveat in self.schedule.provenance.caveats:
                if self._at_stake(row, caveat) > self._most_at_stake(row, caveat):
                    yield Doubt(caveat.message, caveat.message, has_size=False)

    def still_to_move(self, entered: Sequence[int]) -> float:
        """The largest share who reach the last age in a state from which they could yet enter one of `entered`."""
        space = self.schedule.space
        sources = space.origins[np.isin(space.destinations, entered)]
        could = space.reachable[: len(space.living), sources].any(axis=1)
        return _largest(self._alive[:, could, -1].sum(axis=1))

    def _per_profile(self, by_unit: FloatArray) -> FloatArray:
        by_member = by_unit.reshape(*by_unit.shape[:-1], len(self.schedule.profiles), -1)
        return np.asarray((by_member * self.schedule.member_shares(slice(0, 1))[0]).sum(axis=-1))

    @cached_property
    def _alive(self) -> FloatArray:
        """[initial, living state, band, profile]."""
        return self.cohort.occupancy[:, : len(self.schedule.space.living)]

    @cached_property
    def _years(self) -> FloatArray:
        """[initial, living state, band, profile], up to the end."""
        years = self.cohort.years.copy()
        if self.of_survivors:
            years = np.nan_to_num(years / years.sum(axis=1, keepdims=True)) * self.schedule.widths[:, None]
        if self.end is not None:
            years[:, :, self.end :] = 0
        return years

    def _share(self, row: int, amounts: FloatArray) -> FloatArray:
        """[..., profile] over the row's years."""
        return np.asarray(self.judged * amounts / self._years[row].sum(axis=(0, 1)))

    def _within(self, first: FloatArray | float, last: FloatArray | float) -> FloatArray:
        """[..., band]: the part of each band that lies between two ages."""
        starts, widths = self.schedule.starts, self.schedule.widths
        return np.asarray(np.clip(np.minimum(starts + widths, last) - np.maximum(starts, first), 0, None) / widths)

    @property
    def _uses_rates(self) -> FloatArray:
        """[band]: 0 where a closure takes the place of the rates."""
        return np.append(np.ones(len(self.schedule.starts) - 1), self.closure == "open")

    def _whose(self, row: int) -> str:
        living, starts = self.schedule.space.living, self.schedule.starts
        who = "" if row == ALL else phrase(" of those then in {state!r}", state=fact.state(living[row]))
        what, to = ("the time from", "to") if self.of_survivors else ("the expectancy at", "up to")
        until = "" if self.end is None else phrase(" {to} {end:g}", to=to, end=fact.setting(starts[self.end]))
        return phrase(
            "{what} {age:g}{until}{who}", what=what, age=fact.setting(starts[self.start]), until=until, who=who
        )

    def _open_band(self, row: int, observed: FloatArray) -> Iterator[Doubt]:
        if self.closure != "open" or self.schedule.provenance.is_calibrated:
            return
        last, band = self.last, np.searchsorted(self.schedule.starts, self.last)
        if row == ALL and self.start == 0 and self.end is None:
            shares, most = self.judged * self._alive[row, :, band].sum(axis=0), _MOST_ALIVE_AT_THE_END
            finding = phrase("{share:.1%} of the cohort is still alive at", share=fact.setting(_largest(shares)))
        else:
            shares, most = self._share(row, self._years[row, :, band:].sum(axis=(0, 1))), _most_unobserved(row)
            finding = phrase(
                "{share:.0%} of {whose} is lived after", share=fact.setting(_largest(shares)), whose=self._whose(row)
            )
        if _largest(shares) <= most:
            return
        source = phrase(" and are extrapolated from data that end at {oldest}", oldest=_rounded(observed.max()))
        message = Note(
            "open_band",
            "{finding} {last:g}, where the table's {interval} begins. Its rates apply for the rest of "
            "life{source}. {advice}.{worst}{also}",
            finding=finding,
            last=fact.setting(last),
            interval="open interval" if starts_at_zero(observed) else "open age interval",
            source=source if last >= observed.max() else "",
            advice=self._closing_advice(observed),
            worst=self._worst(shares),
            also="",
        )
        yield Doubt(message.code, message)

    def _closing_advice(self, observed: FloatArray) -> str:
        if self.end is not None:
            return phrase(
                "If rates change after that, the result is wrong. Let `ages` run to {end:g}",
                end=fact.setting(self.schedule.starts[self.end]),
            )
        if starts_at_zero(observed):
            advice = "If mortality changes after that, the expectancies are wrong. Count years up to a time within "
            advice += "follow-up, with `until` or closure='truncate', and report a restricted mean"
        else:
            advice = "If mortality rises with age, the expectancies are too long. Let `ages` run "
            advice += "to about 110" if self.last < 105 else "further"
            advice += ", or stop at the last age with closure='truncate' and report a partial life expectancy"
        advice += ". You can also give `closure` as the remaining life expectancy there"
        if moves_on(self.schedule).any():
            advice += ", though no later onset or other transition between living states is then counted"
        return phrase("{advice}", advice=fact.setting(advice))

    def _extrapolation(self, row: int, observed: FloatArray) -> Iterator[Doubt]:
        schedule = self.schedule
        outside = np.stack([self._within(-np.inf, observed[:, :1]), self._within(observed[:, 1:], np.inf)])
        outside *= self._uses_rates
        if schedule.provenance.is_calibrated:
            outside *= moves_on(schedule)[:, None]
        unobserved = np.nan_to_num(self._share(row, np.einsum("esa,sap->esp", outside, self._years[row])))
        shares = unobserved.sum(axis=(0, 1))
        if shares.max() <= _most_unobserved(row):
            return
        before, after = unobserved[..., shares.argmax()]
        state = int((before + after).argmax())
        noun = "times" if starts_at_zero(observed) else "ages"
        what, advice = "the model", f"Keep to those {noun}"
        if before.sum() > after.sum():
            advice += ", by starting later"
        else:
            advice += ", with `until`" if self.end is None else ", by stopping earlier"
        if schedule.provenance.is_calibrated:
            what = "the transitions between living states; the national table sets only total mortality"
        elif not starts_at_zero(observed):
            advice += ". Calibrating to a national life table mends total mortality only"
        message = Note(
            "extrapolated_ages",
            "{share:.0%} of {whose} is lived outside the observed {noun}, {youngest} to {oldest} for "
            "{state!r}, and rests on extrapolating {what}. {advice}.{worst}{also}",
            share=shares.max(),  # beside the table, it would give away the oldest person's age
            whose=self._whose(row),
            noun=noun,
            youngest=_rounded(observed[state, 0]),
            oldest=_rounded(observed[state, 1]),
            state=fact.state(schedule.space.living[state]),
            what=what,
            advice=advice,
            worst=self._worst(shares),
            also="",
        )
        yield Doubt(message.code, message)

    def _worst(self, shares: FloatArray) -> str:
        whose = profile_words(self.schedule, int(np.nan_to_num(shares).argmax()))
        return phrase(" The share is that{whose}, where it is largest.", whose=whose) if whose else ""

    def _most_at_stake(self, row: int, caveat: Caveat) -> float:
        if row != ALL:
            return _MOST_IN_A_SIDE_ROW
        if np.isinf(caveat.last):
            return _MOST_YEARS_UNOBSERVED if self.start else _MOST_YEARS_IN_A_TAIL
        return _MOST_AT_STAKE_LATER if self.start else _MOST_AT_STAKE

    def _at_stake(self, row: int, caveat: Caveat) -> float:
        """The share of the years that is lived under a caveat, or after a move made under it.

        A spike empties its state at once, so the years lived in it would not show how much it matters.
        """
        state = self.schedule.space.index(caveat.origin)
        years = self._years[row, state]
        if np.isfinite(caveat.last):
            by_band, alive = self._years[row].sum(axis=0), self._alive[row].sum(axis=0)
            remaining = np.nan_to_num(np.flip(np.flip(by_band, axis=0).cumsum(axis=0), axis=0) / alive)
            at_risk = years if self.schedule.dynamics.are_rates else self._alive[row, state]
            leavers = np.minimum(at_risk * self._exits[state], alive)
            years = years + leavers * np.concatenate([remaining[1:], np.zeros_like(remaining[:1])])
        return _largest(self._share(row, (self._within(caveat.first, caveat.last) * self._uses_rates) @ years))

    @cached_property
    def _exits(self) -> FloatArray:
        """[living state, band, profile]: the rate or chance of leaving, in the long run of a stay."""
        values = self.schedule.dynamics.in_long_stays(self.schedule.estimate())
        return self._per_profile(np.tensordot(self.schedule.space.leaves, values, axes=1))


def starts_at_zero(observed: FloatArray) -> bool:
    """Whether the clock may be time since entry, to which advice about old ages and national tables does not apply."""
    return bool(observed.min() < 1)


def moves_on(schedule: RateSchedule) -> FloatArray:
    """[living state]: 1 where some move leads to another living state."""
    return np.asarray(schedule.space.leaves @ ~schedule.space.deaths, dtype=float)


def profile_words(schedule: RateSchedule, profile: int) -> str:
    """' for sex=F', where a figure is that of one profile among several."""
    profiles = schedule.profiles
    return for_profile(profiles.iloc[[profile]].to_dict("records")[0]) if len(profiles) > 1 else ""


def _rounded(age: float) -> str:
    """To whole years, unless that would make a follow-up of weeks read as 0."""
    return phrase("{age:.0f}", age=age) if age >= 10 else phrase("{age:.2g}", age=age)


def _most_unobserved(row: int) -> float:
    return _MOST_YEARS_UNOBSERVED if row == ALL else _MOST_IN_A_SIDE_ROW


def _largest(shares: FloatArray) -> float:
    """Of those that are defined: a row may have nobody in it, or endless lives."""
    return float(np.fmax.reduce(shares, axis=None, initial=0))
