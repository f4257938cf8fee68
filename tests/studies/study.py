"""What a study is, and the steps that most studies share."""

import warnings
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import msltreg as ms
from tests.builders import rows
from tests.studies.population import CHRONIC, MONTH
from tests.studies.truth import LAST_AGE, cohort

FORMULA = "age + smoker"
AGES = (65, 90)
WHOLE_LIFE = range(65, 111)
WAVES = np.arange(0, 11, 2)
NON_SMOKER = {"smoker": 0}
PROGRESSIVE = [("healthy", "ill"), ("healthy", "dead"), ("ill", "dead")]
WITH_RECOVERY = [*PROGRESSIVE, ("ill", "healthy")]
ACUTE_POISSON = ms.Poisson("age * I(duration < 0.08) + smoker * I(duration < 0.08)", duration_bands=[0, MONTH, 80])


class SummaryNote(UserWarning):
    """Carries a note in the data's summary out of an analysis. It does not count as a warning."""


@contextmanager
def listening(to_summary=False):
    """A list that, after the block, holds the text of every warning given within it."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if not to_summary:
            warnings.simplefilter("ignore", SummaryNote)
        yield said
    said.extend(str(warning.message) for warning in caught)


@dataclass(frozen=True)
class Finding:
    """A figure that a study would publish, beside the truth."""

    quantity: str
    truth: float
    estimate: float
    se: float
    lower: float
    upper: float

    @classmethod
    def of(cls, quantity, truth, frame, **where):
        (values,) = rows(frame, **where)[["estimate", "se", "lower", "upper"]].to_numpy()
        return cls(quantity, truth, *values)

    def __str__(self):
        return f"{self.quantity}: {self.estimate:.3f} (SE {self.se:.3f}), and the truth is {self.truth:.3f}"


@dataclass(frozen=True)
class Study:
    """A way of sampling and following the nation, with its analysis as a user would write it.

    Without a `message`, the analysis must find the truth. With one, the data cannot give the truth as they stand, so a
    warning or a refusal must match it. The analysis then takes `heeded`, and must find the truth with the advice taken.
    """

    analysis: Callable
    people: int
    message: str | None = None
    in_summary: bool = False  # the cause is so common and so slight that a note in the data's summary may name it
    caveat: str | None = None  # the only warning that the right analysis may give, and one that it must give
    mended: bool = False  # release 0.1.0 failed it

    def run(self, seed, heeded=True):
        """The findings, and the text of every warning. A refusal is raised."""
        advice = {"heeded": heeded} if self.message else {}
        with listening(to_summary=self.in_summary and not heeded) as said:
            findings = self.analysis(np.random.default_rng(seed), self.people, **advice)
        return findings, said


STUDIES: dict[str, Study] = {}


def study(people, **expected):
    """Enter an analysis among the studies, under its own name."""

    def enter(analysis):
        STUDIES[analysis.__name__] = Study(analysis, people, **expected)
        return analysis

    return enter


def from_onsets(frame, **options):
    return ms.Histories.from_onsets(
        frame, id="id", entry="entry", exit="exit", died="died", onsets={"ill": "onset"}, **options
    )


def from_counts(frame):
    return ms.Counts.from_frame(
        frame, age="age", origin="origin", destination="destination", events="events", exposure="exposure"
    )


def fitted(data, hazards=FORMULA, **options):
    for note in data.summary().notes:
        warnings.warn(note, SummaryNote, stacklevel=2)
    return ms.MultistateModel(data, hazards, **options).fit(engine="arrays").delta()


def with_ill_death(family):
    return {"healthy": FORMULA, "ill -> dead": family}


def years_if_healthy(table, true, age, until=LAST_AGE):
    """Healthy, ill and total years for those who are healthy at `age`."""
    frame = table.expectancy(age)
    return [
        Finding.of(f"{state} years", true.years(state, age, until), frame, initial="healthy", state=state)
        for state in ("healthy", "ill", "total")
    ]


def non_smoker_years(fit, district=CHRONIC, ages=AGES):
    """What most studies report: the years from 65 to 90 of a healthy non-smoker."""
    table = fit.life_table(NON_SMOKER, ages=ages, closure="truncate")
    return years_if_healthy(table, cohort(district, ages[0], smoker=0), *ages)


def population_years(table, true, age, until=LAST_AGE):
    """Healthy, ill and total years for all who are alive at `age`."""
    frame = table.expectancy(age)
    return [
        Finding.of(f"{state} years of all at {age}", true.years(state, age, until), frame, initial="all", state=state)
        for state in ("healthy", "ill", "total")
    ]
