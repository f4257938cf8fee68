"""Who is followed, for how long, and how well their deaths and onsets are dated."""

import numpy as np
import pandas as pd

import msltreg as ms
from tests.cohorts import histories, panel
from tests.studies.population import ACUTE, BASELINE_YEAR, CHRONIC, MONTH, RELAPSING, recruit
from tests.studies.study import (
    ACUTE_POISSON,
    AGES,
    FORMULA,
    NON_SMOKER,
    WAVES,
    Finding,
    fitted,
    from_onsets,
    non_smoker_years,
    study,
    with_ill_death,
)
from tests.studies.truth import cohort

STATE_COLUMNS = [f"s{wave}" for wave in range(len(WAVES))]


def from_waves(frame, **options):
    times = (BASELINE_YEAR + WAVES).tolist()
    return ms.Panel.from_wide(frame, id="id", times=times, states=STATE_COLUMNS, birth="born", **options)


def by_calendar(visits, **options):
    visits = visits.assign(year=BASELINE_YEAR + visits["years"], born=BASELINE_YEAR - visits["entry"])
    return ms.Panel.from_long(
        visits.drop(columns="age"), id="id", time="year", state="state", absorbing="dead", birth="born", **options
    )


def still_taking_part(leaves):
    """Who attends each wave, given who leaves for good after each."""
    return np.cumsum(leaves, axis=1) - leaves == 0


def register_end(heeded, years):
    return {"last_alive": BASELINE_YEAR + years} if heeded else {}


@study(6000)
def irregular_waves(rng, n):
    """Interviews fall up to nine months either side of the plan."""
    years = WAVES + rng.uniform(-0.75, 0.75, (n, len(WAVES))) * (WAVES > 0)
    return non_smoker_years(fitted(panel(recruit(RELAPSING, n, rng).visits(years))), RELAPSING)


@study(6000)
def missed_waves(rng, n):
    """A quarter miss each wave between the first and the last."""
    attends = (rng.random((n, len(WAVES))) > 0.25) | np.isin(WAVES, [0, 10])
    return non_smoker_years(fitted(panel(recruit(RELAPSING, n, rng).visits(WAVES, attends))), RELAPSING)


@study(6000)
def attrition_by_observed_state(rng, n):
    """Smokers and those seen ill leave most, and nothing more is heard of them, not even their deaths."""
    sample = recruit(RELAPSING, n, rng)
    chance = 0.05 + 0.2 * (sample.state_at(WAVES) == "ill") + 0.1 * sample.people[["smoker"]].to_numpy()
    attends = still_taking_part(rng.random(chance.shape) < chance)
    visits = sample.visits(WAVES, attends, deaths_until=WAVES[attends.sum(axis=1) - 1])
    return non_smoker_years(fitted(panel(visits)), RELAPSING)


@study(6000)
def loss_by_covariate(rng, n):
    """In a cohort with dated events, smokers are lost three times as fast."""
    sample = recruit(CHRONIC, n, rng)
    years = np.minimum(10, rng.exponential(np.where(sample.people["smoker"] == 1, 7, 21)))
    return non_smoker_years(fitted(from_onsets(sample.onsets(years))))


@study(6000, message="last_alive", mended=True)
def register_after_last_wave_wide(rng, n, heeded):
    """A register gives deaths for six years after the last wave."""
    frame = recruit(RELAPSING, n, rng).waves(WAVES, deaths_until=16)
    return non_smoker_years(fitted(from_waves(frame, death="death", **register_end(heeded, 16))), RELAPSING)


@study(4000, message="last_alive", mended=True)
def register_after_last_wave_logit(rng, n, heeded):
    """The same for three years, in a long table and in steps of six months."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES, deaths_until=13)
    return non_smoker_years(fitted(by_calendar(visits, **register_end(heeded, 13)), ms.Logit(FORMULA, 0.5)), RELAPSING)


@study(6000, message="last_alive", mended=True)
def register_after_dropout(rng, n, heeded):
    """A fifth leave after each wave. The register finds their deaths until the last wave, and no later."""
    attends = still_taking_part(rng.random((n, len(WAVES))) < 0.2)
    visits = recruit(RELAPSING, n, rng).visits(WAVES, attends)
    return non_smoker_years(fitted(by_calendar(visits, **register_end(heeded, 10))), RELAPSING)


@study(6000, message="last_alive", mended=True)
def register_after_dropout_by_age(rng, n, heeded):
    """The same, in a file that has ages and no dates, so that the register ends at each person's own age."""
    attends = still_taking_part(rng.random((n, len(WAVES))) < 0.2)
    visits = recruit(RELAPSING, n, rng).visits(WAVES, attends)
    visits["linked_to"] = visits["entry"] + 10
    return non_smoker_years(fitted(panel(visits, **({"last_alive": "linked_to"} if heeded else {}))), RELAPSING)


@study(12_000, message="last_alive", mended=True)
def register_after_missed_last_wave(rng, n, heeded):
    """Two in five miss each follow-up at random, so the survivors who miss the last ones end early."""
    attends = (rng.random((n, len(WAVES))) > 0.4) | (WAVES == 0)
    visits = recruit(RELAPSING, n, rng).visits(WAVES, attends)
    return non_smoker_years(fitted(by_calendar(visits, **register_end(heeded, 10))), RELAPSING)


@study(6000, message="last_alive", mended=True)
def register_after_last_wave_by_age(rng, n, heeded):
    """Deaths run for five years past the last wave, in a file that has ages and no dates."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES, deaths_until=15)
    visits["linked_to"] = visits["entry"] + 15
    return non_smoker_years(fitted(panel(visits, **({"last_alive": "linked_to"} if heeded else {}))), RELAPSING)


@study(6000, message="(?i)deaths?.*(after|beyond|past|later).*surviv", mended=True)
def register_after_last_contact(rng, n, heeded):
    """In a cohort with dated onsets, survivors exit at the last contact, but deaths are linked for five years more.

    Onsets are unknown in those years, so the remedy is to end everyone's follow-up at the last contact.
    """
    sample = recruit(CHRONIC, n, rng)
    frame = sample.onsets(10)
    if not heeded:
        linked = sample.death < sample.entry + 15
        frame = frame.assign(died=linked, exit=np.where(linked, sample.death, frame["exit"]))
    times = {name: BASELINE_YEAR + frame[name] - frame["entry"] for name in ("entry", "onset", "exit")}
    return non_smoker_years(fitted(from_onsets(frame.assign(born=sample.born, **times), birth="born")))


@study(6000, message="last_alive", mended=True)
def deaths_at_waves_after_dropout(rng, n, heeded):
    """Each wave records who has died, dropouts included, but leaves living dropouts blank."""
    sample = recruit(RELAPSING, n, rng)
    states = sample.state_at(WAVES)
    states[~still_taking_part(rng.random(states.shape) < 0.2) & (states != "dead")] = None
    frame = sample.people.assign(born=sample.born, **dict(zip(STATE_COLUMNS, states.T, strict=True)))
    return non_smoker_years(fitted(from_waves(frame, **register_end(heeded, 10))), RELAPSING)


@study(6000)
def dropouts_recorded_as_alive(rng, n):
    """The same, where each wave also records which dropouts are alive."""
    sample = recruit(RELAPSING, n, rng)
    states = sample.state_at(WAVES)
    states[~still_taking_part(rng.random(states.shape) < 0.2) & (states != "dead")] = "alive"
    frame = sample.people.assign(born=sample.born, **dict(zip(STATE_COLUMNS, states.T, strict=True)))
    return non_smoker_years(fitted(from_waves(frame, unknown={"alive": ["healthy", "ill"]})), RELAPSING)


@study(6000, message="after the last recorded death", mended=True)
def register_ends_before_last_wave(rng, n, heeded):
    """The death register lags by four years, in which only survivors are heard of. The remedy is to stop with it."""
    visits = recruit(RELAPSING, n, rng).visits(WAVES[WAVES <= 6] if heeded else WAVES, deaths_until=6)
    return non_smoker_years(fitted(by_calendar(visits)), RELAPSING)


@study(6000, message="nobody dies between their first and second visits", mended=True)
def only_those_interviewed_twice(rng, n, heeded):
    """The file keeps people with two interviews, so nobody dies before the second. The remedy is to start there."""
    sample = recruit(RELAPSING, n, rng)
    visits = sample.subset(sample.death > sample.entry + 2).visits(WAVES[1:] if heeded else WAVES)
    return non_smoker_years(fitted(by_calendar(visits)), RELAPSING)


@study(6000, message="Panel", mended=True)
def onsets_found_at_examinations(rng, n, heeded):
    """An onset is dated to the examination that finds it, four years after the last. The remedy is a panel."""
    sample, exams = recruit(CHRONIC, n, rng), np.arange(0, 13, 4)
    if heeded:
        return non_smoker_years(fitted(panel(sample.visits(exams))))
    found = sample.state_at(exams) == "ill"
    onset = np.where(found.any(axis=1), sample.entry + exams[found.argmax(axis=1)], np.nan)
    return non_smoker_years(fitted(from_onsets(sample.onsets(12).assign(onset=onset))))


@study(6000)
def deaths_known_to_a_wave(rng, n):
    """No death is dated. It shows as the state at the next wave."""
    sample = recruit(RELAPSING, n, rng)
    frame = sample.people.assign(born=sample.born, **dict(zip(STATE_COLUMNS, sample.state_at(WAVES).T, strict=True)))
    return non_smoker_years(fitted(from_waves(frame)), RELAPSING)


def partly_dated_deaths(rng, n):
    sample = recruit(RELAPSING, n, rng)
    frame = sample.waves(WAVES, deaths_until=10)
    frame[STATE_COLUMNS] = sample.state_at(WAVES)
    return frame.assign(death=frame["death"].mask(rng.random(n) < 0.3))


@study(6000)
def some_deaths_undated(rng, n):
    """Three deaths in ten have no date, and show only at the next wave."""
    return non_smoker_years(fitted(from_waves(partly_dated_deaths(rng, n), death="death")), RELAPSING)


@study(6000, mended=True)
def undated_deaths_without_interviews(rng, n):
    """The same, where the dead have no date of interview either."""
    frame = partly_dated_deaths(rng, n)
    for state, years in zip(STATE_COLUMNS, WAVES, strict=True):
        frame[f"t{years}"] = np.where(frame[state] != "dead", BASELINE_YEAR + years, np.nan)
    times = [f"t{years}" for years in WAVES]
    data = ms.Panel.from_wide(frame, id="id", times=times, states=STATE_COLUMNS, death="death", birth="born")
    return non_smoker_years(fitted(data), RELAPSING)


@study(6000)
def emigration_with_return(rng, n):
    """A third go abroad for some years, where nothing is recorded. Those who live come back."""
    sample = recruit(RELAPSING, n, rng)
    leaves = np.where(rng.random(n) < 1 / 3, rng.uniform(1, 5, n), 10)
    spells = pd.concat([sample.spells(0, leaves), sample.spells(leaves + rng.uniform(1, 4, n), 10)])
    return non_smoker_years(fitted(histories(spells)), RELAPSING)


@study(10_000, message="(?i)unknown (time|duration)|onset.* at (their )?entry", mended=True)
def prevalent_onsets_coded_at_entry(rng, n, heeded):
    """Those already ill have their entry as their onset, and so seem to outlive the acute month.

    The remedy is to find their true onsets.
    """
    frame = recruit(ACUTE, n, rng).onsets(10)
    if not heeded:
        frame["onset"] = np.maximum(frame["onset"], frame["entry"])
    return non_smoker_years(fitted(from_onsets(frame), with_ill_death(ACUTE_POISSON)), ACUTE)


@study(8000)
def prevalent_cases_left_out(rng, n):
    """Only the healthy are enrolled, so long durations are seen only late in follow-up."""
    sample = recruit(ACUTE, n, rng)
    data = from_onsets(sample.subset(~sample.ill_at_entry).onsets(12))
    return non_smoker_years(fitted(data, with_ill_death(ACUTE_POISSON)), ACUTE)


def fatal_onsets_on_death_certificates(rng, n):
    frame = recruit(ACUTE, n, rng).onsets(10)
    sudden = frame["died"] & (frame["exit"] - frame["onset"] < MONTH) & (frame["onset"] > frame["entry"])
    return frame.assign(onset=frame["onset"].mask(sudden, frame["exit"]))


@study(8000)
def onset_on_day_of_death_years(rng, n):
    """Quickly fatal cases are known only from the death certificate. Taking them as direct deaths costs no years."""
    hazards = {"healthy -> ill": FORMULA, "healthy -> dead": "spline(age, df=3) + smoker", "ill -> dead": FORMULA}
    return non_smoker_years(fitted(from_onsets(fatal_onsets_on_death_certificates(rng, n)), hazards), ACUTE)


@study(8000, message="ties", mended=True)
def onset_on_day_of_death_risk(rng, n, heeded):
    """But the risk of illness then misses a quarter of the cases, unless they count as onsets."""
    data = from_onsets(fatal_onsets_on_death_certificates(rng, n), **({"ties": "onset"} if heeded else {}))
    risk = fitted(data).life_table(NON_SMOKER, ages=AGES, closure="truncate").lifetime_risk("ill", 65)
    return [Finding.of("risk by 90", cohort(ACUTE, 65, smoker=0).onsets(90), risk, initial="healthy")]
