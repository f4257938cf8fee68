"""One nation, whose people live from age 40 by known rates, and samples of it. Nothing here uses the package.

The nation's districts share these rates, and differ only in the course that illness takes there.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

FIRST_AGE, BASELINE_YEAR = 40, 2000
SMOKERS, SEVERE_CASES = 0.4, 0.35
BMI_MEAN, BMI_SD = 27, 4
MONTH = 1 / 12


@dataclass(frozen=True)
class Gompertz:
    """The rate level × exp(slope (age − 60) + smoking × smoker)."""

    level: float
    slope: float
    smoking: float

    def rate(self, age, smoker):
        return self.level * np.exp(self.slope * (age - 60) + self.smoking * smoker)

    def next_event(self, age, smoker, ratio, rng):
        """The age at which the cumulative hazard from `age` reaches an exponential draw, or infinity."""
        with np.errstate(divide="ignore"):
            growth = 1 + self.slope * rng.exponential(size=len(age)) / (ratio * self.rate(age, smoker))
            return np.where(growth > 0, age + np.log(np.abs(growth)) / self.slope, np.inf)


ONSET = Gompertz(0.02, 0.06, 0.6)
HEALTHY_DEATH = Gompertz(0.008, 0.10, 0.8)
ILL_DEATH = Gompertz(0.04, 0.07, 0.5)
RECOVERY = Gompertz(0.15, -0.03, -0.3)


@dataclass(frozen=True)
class District:
    """The course of illness in one part of the nation."""

    recovery: float = 0  # the multiple of RECOVERY
    acute_rate: float = 0  # added to the death rate in the first month of illness
    severity: float = 1  # the ratio of a severe case's death rate to a mild one's
    bmi_effect: float = 0  # the log ratio of every rate out of health, for a unit of BMI

    def bmi_ratio(self, bmi):
        return np.exp(self.bmi_effect * (bmi - BMI_MEAN))


CHRONIC = District()
RELAPSING = District(recovery=1)
ACUTE = District(acute_rate=3.5)  # a quarter die within the month
GRADED = District(severity=3)
METABOLIC = District(bmi_effect=0.1)


def live(people, district, rng, age, ill, mortality=1):
    """Everyone's stays from `age` until death, in order. `mortality` multiplies the Gompertz death rates."""
    who, stays = np.arange(len(people)), []
    age, ill = np.broadcast_to(age, who.shape), np.broadcast_to(ill, who.shape)
    while len(who):
        smoker, ratio = people["smoker"].to_numpy()[who], district.bmi_ratio(people["bmi"].to_numpy()[who])
        severe = rng.random(len(who)) < SEVERE_CASES
        ill_death = ILL_DEATH.next_event(age, smoker, mortality * np.where(severe, district.severity, 1), rng)
        if district.acute_rate:
            wait = rng.exponential(1 / district.acute_rate, len(who))
            ill_death = np.where(wait < MONTH, np.minimum(age + wait, ill_death), ill_death)
        death = np.where(ill, ill_death, HEALTHY_DEATH.next_event(age, smoker, mortality * ratio, rng))
        move = np.where(
            ill, RECOVERY.next_event(age, smoker, district.recovery, rng), ONSET.next_event(age, smoker, ratio, rng)
        )
        stay = {"id": who, "start": age, "stop": np.minimum(move, death), "ill": ill, "dies": death < move}
        stays.append(pd.DataFrame(stay).assign(severe=np.where(ill, severe, np.nan)))
        going = move < death
        who, age, ill = who[going], move[going], ~ill[going]
    return pd.concat(stays).sort_values(["id", "start"], ignore_index=True)


@dataclass(frozen=True)
class Sample:
    """People who are alive at their `entry` age, and their whole lives. Its methods give what a study would record."""

    people: pd.DataFrame  # id (0, 1, ...), entry, smoker, bmi
    stays: pd.DataFrame

    def __len__(self):
        return len(self.people)

    @property
    def entry(self):
        return self.people["entry"].to_numpy()

    @property
    def death(self):
        return self.stays.loc[self.stays["dies"], "stop"].to_numpy()

    @property
    def born(self):
        """The year of birth, for a study that everyone enters at the start of the baseline year."""
        return BASELINE_YEAR - self.entry

    def subset(self, chosen):
        ids = np.cumsum(chosen) - 1
        stays = self.stays[chosen[self.stays["id"]]]
        people = self.people[chosen].assign(id=ids[chosen])
        return Sample(people.reset_index(drop=True), stays.assign(id=ids[stays["id"]]).reset_index(drop=True))

    def state_at(self, years):
        """The state of each person (rows) at these years after entry (columns)."""
        ages = self.entry[:, None] + years
        apart = 1000  # years between ids, so that one sorted search serves everyone
        starts = apart * self.stays["id"].to_numpy() + self.stays["start"].to_numpy()
        stay = np.searchsorted(starts, apart * np.arange(len(self))[:, None] + ages, side="right") - 1
        living = np.where(self.stays["ill"].to_numpy()[stay], "ill", "healthy")
        return np.where(ages < self.death[:, None], living, "dead").astype(object)

    @property
    def ill_at_entry(self):
        return self.state_at(0)[:, 0] == "ill"

    def onsets(self, years):
        """A row for each person, followed for `years`, with the true age at any onset before their exit."""
        end = self.entry + years
        illness = self.stays[self.stays["ill"]].drop_duplicates("id").set_index("id").reindex(self.people["id"])
        seen = illness["start"].to_numpy() < end
        return self.people.assign(
            exit=np.minimum(self.death, end),
            died=self.death < end,
            onset=np.where(seen, illness["start"], np.nan),
            severe=np.where(seen, illness["severe"], np.nan),
        )

    def spells(self, first, last):
        """The stays between `first` and `last` years after entry."""
        stays, who = self.stays, self.stays["id"].to_numpy()
        begin, end = (self.entry + first)[who], (self.entry + last)[who]
        destination = np.where(stays["dies"], "dead", np.where(stays["ill"], "healthy", "ill"))
        rows = pd.DataFrame(
            {
                "id": who,
                "start": np.maximum(stays["start"], begin),
                "stop": np.minimum(stays["stop"], end),
                "origin": np.where(stays["ill"], "ill", "healthy"),
                "destination": np.where(stays["stop"] <= end, destination, None),
                "entered": stays["start"],
                "severe": stays["severe"],
            }
        )
        return rows[rows["start"] < rows["stop"]].merge(self.people, on="id")

    def visits(self, years, attends=True, deaths_until=None):
        """A row for each wave attended, `years` after entry, and each death by `deaths_until` or the last wave."""
        states = self.state_at(years)
        years = np.broadcast_to(years, states.shape)
        who, wave = np.nonzero((states != "dead") & attends)
        seen = pd.DataFrame({"id": who, "wave": wave, "years": years[who, wave], "state": states[who, wave]})
        lived = self.death - self.entry
        dead = np.flatnonzero(lived < (years[:, -1] if deaths_until is None else deaths_until))
        death_wave = (states[dead] != "dead").sum(axis=1)
        deaths = pd.DataFrame({"id": dead, "wave": death_wave, "years": lived[dead], "state": "dead"})
        rows = pd.concat([seen, deaths]).sort_values(["id", "years"]).merge(self.people, on="id")
        return rows.assign(age=rows["entry"] + rows["years"])

    def waves(self, years, deaths_until):
        """A row for each person, with the states of the living as s0, s1, ..., and the calendar time of death."""
        states = self.state_at(years)
        columns = {f"s{wave}": np.where(state == "dead", None, state) for wave, state in enumerate(states.T)}
        lived = self.death - self.entry
        death = np.where(lived < deaths_until, BASELINE_YEAR + lived, np.nan)
        return self.people.assign(born=self.born, death=death, **columns)

    def counts(self, years, edges):
        """Events and person-years by age band and smoking."""
        spells, frames = self.spells(0, years), []
        for low, high in pairwise(edges):
            exposure = spells["stop"].clip(low, high) - spells["start"].clip(low, high)
            for origin, destination in [("healthy", "ill"), ("healthy", "dead"), ("ill", "dead")]:
                events = (spells["destination"] == destination) & spells["stop"].between(low, high, inclusive="right")
                own = spells.assign(events=events, exposure=exposure)[spells["origin"] == origin]
                totals = own.groupby("smoker", as_index=False)[["events", "exposure"]].sum()
                frames.append(totals.assign(age=low, origin=origin, destination=destination))
        return pd.concat(frames, ignore_index=True)


def newcomers(n, rng, entry):
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "entry": entry,
            "smoker": (rng.random(n) < SMOKERS).astype(float),
            "bmi": rng.normal(BMI_MEAN, BMI_SD, n).round(1),
        }
    )


def recruit(district, n, rng, ages=(58, 90)):
    """A random sample of `n` of the living between two ages, where as many are born each year."""
    people = newcomers(4 * n, rng, rng.uniform(*ages, 4 * n))
    born = Sample(people, live(people, district, rng, FIRST_AGE, False))
    alive = born.death > born.entry
    return born.subset(alive & (np.cumsum(alive) <= n))


def volunteers(n, rng, mortality):
    """People like the nation's at entry, whose death rates are from then on a multiple of the nation's."""
    sample = recruit(CHRONIC, n, rng)
    return Sample(sample.people, live(sample.people, CHRONIC, rng, sample.entry, sample.ill_at_entry, mortality))


def patients(n, rng, age):
    """People who fall acutely ill at `age`, from that day."""
    people = newcomers(n, rng, float(age))
    return Sample(people, live(people, ACUTE, rng, float(age), True))
