"""A simulated ageing survey: who is sampled, and what the fieldwork records of their lives."""

from numbers import Integral

import numpy as np
import pandas as pd

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import DataError
from msltreg.examples.ageing import ABLE, DEAD, DISABLED, OBESE_FROM, SCHOOLING, SEXES, live, rates_at_70

_YEARS = np.arange(2002, 2018, 2)  # of the waves
_FIELDWORK = (2 / 12, 10 / 12)  # March to October
_COHORTS = {0: 0.7, 3: 0.15, 6: 0.15}  # the share of the sample that joins at each wave, counted from 0
_STRATA, _PSUS = 30, 4

_NOT_YET, _RESPONDED, _ABSENT, _DIED, _DIED_BEFORE, _LOST = 0, 1, 4, 5, 6, 7
_STATUS = {
    _NOT_YET: "not yet in the sample",
    _RESPONDED: "responded",
    _ABSENT: "alive, no response",
    _DIED: "died since the last wave",
    _DIED_BEFORE: "died earlier",
    _LOST: "lost to follow-up",
}
_FIXED = {
    "pid": "Person",
    "rastrat": "Sampling stratum",
    "rapsu": "Primary sampling unit",
    "racohort": "Wave of entry",
    "rabyear": "Year of birth",
    "rabmonth": "Month of birth",
    "ragender": "Sex",
    "raeduc": "Schooling",
    "rasmoke": "Smoker at entry",
    "radyear": "Year of death",
    "radmonth": "Month of death",
}
_BY_WAVE = {
    "iwstat": "interview status",
    "iwy": "year of interview",
    "iwm": "month of interview",
    "adla": "daily activities with difficulty (0-5)",
    "bmi": "body mass index",
    "wtresp": "respondent's weight",
}


def ageing_survey(people: int = 10_000, *, seed: int = 1) -> pd.DataFrame:
    """A simulated survey of ageing, in the wide layout of harmonised files. It says nothing about real people.

    There are eight waves, from 2002 to 2016. People move between being able and disabled, and die, at the rates of
    `ageing_survey_rates`. Cohorts in their early fifties join at waves 4 and 7. People miss waves, skip items and are
    lost, all at random. A death is known to the month, to the year, or only by the status at the next wave.

    Parameters
    ----------
    people : int, default 10000
        The number of people, and so of rows.
    seed : int, default 1
        The seed of the simulation.

    Returns
    -------
    DataFrame
        One row a person: `pid`; the stratum `rastrat` and its PSU `rapsu`; the wave of entry `racohort`; `rabyear` and
        `rabmonth` of birth; `ragender`; `raeduc`; `rasmoke`, 0 or 1; and `radyear` and `radmonth` of death. Each wave
        `w` has `r{w}iwstat` (0 not yet in the sample, 1 responded, 4 alive without a response, 5 died since the last
        wave, 6 died earlier, 7 lost); the interview's `r{w}iwy` and `r{w}iwm`; `r{w}adla`, the number of daily
        activities with difficulty, which is 1 or more for the disabled; `r{w}bmi`, which changes at each wave; and
        `r{w}wtresp`, a weight that is 0 for those under 50 or without a response, and blank for the dead and those
        outside the sample. `attrs` holds the `value_labels` and `variable_labels`.

    Raises
    ------
    DataError
        If `people` is not a positive whole number, or `seed` is not a whole number from 0.
    """
    for name, value, least in (("people", people, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    rng = np.random.default_rng(seed)
    sample = _sample(people, rng)
    contact = _YEARS + rng.uniform(*_FIELDWORK, (people, len(_YEARS)))
    bmi = np.round(rng.normal(27, 4, (people, 1)).clip(19) + rng.normal(0, 0.6, contact.shape).cumsum(axis=1), 1)
    state, death = _lives(sample, contact, bmi, rng)
    status = _status(sample["entry"].to_numpy(), state, rng)
    fixed = _fixed_columns(sample, np.where((status == _DIED).any(axis=1), death, np.nan), rng)
    items = _items(sample, contact, status, state == DISABLED, bmi, rng)
    waves = range(1, len(_YEARS) + 1)
    survey = pd.DataFrame(fixed | {f"r{w}{item}": items[item][:, w - 1] for w in waves for item in _BY_WAVE})
    survey.attrs["value_labels"] = {"ragender": dict(SEXES), "raeduc": dict(SCHOOLING)}
    survey.attrs["value_labels"] |= {f"r{w}iwstat": dict(_STATUS) for w in waves}
    by_wave = {f"r{w}{item}": f"Wave {w}: {label}" for w in waves for item, label in _BY_WAVE.items()}
    survey.attrs["variable_labels"] = _FIXED | by_wave
    return survey


def _sample(people: int, rng: np.random.Generator) -> pd.DataFrame:
    """Schooling clusters by PSU. The first third of the strata have less of it, and are sampled at twice the rate."""
    entry = rng.choice(list(_COHORTS), people, p=list(_COHORTS.values()))
    age = np.where(entry == 0, rng.triangular(46, 54, 96, people), rng.uniform(47, 56, people))
    stratum, psu = rng.integers(_STRATA, size=people), rng.integers(_PSUS, size=people)
    oversampled = stratum < _STRATA // 3
    advantage = rng.normal(0, 0.4, (_STRATA, _PSUS))[stratum, psu] - np.where(oversampled, 0.6, 0)
    schooling = 1 + np.digitize(advantage + rng.normal(size=people), [-0.6, 0.5])
    columns = {
        "entry": entry,
        "birth": _YEARS[entry] + 0.5 - age,
        "stratum": stratum + 1,
        "psu": psu + 1,
        "weight": np.where(oversampled, 1000, 2000) * rng.lognormal(0, 0.2, people),
        "sex": 1 + rng.binomial(1, 0.55, people),
        "schooling": schooling,
        "smoker": rng.binomial(1, 0.38 - 0.07 * schooling),
    }
    return pd.DataFrame(columns)


def _lives(
    sample: pd.DataFrame, contact: FloatArray, bmi: FloatArray, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """The true state at each wave's contact, and the date of death. Nobody moves before their wave of entry."""
    birth, entry = sample["birth"].to_numpy(), sample["entry"].to_numpy()
    age = contact - birth[:, None]
    odds = np.exp(-1.9 + 0.08 * (_YEARS[entry] - birth - 70))
    states = [np.where(rng.random(len(sample)) < odds / (1 + odds), DISABLED, ABLE)]
    death = np.full(len(sample), np.nan)
    for wave in range(len(_YEARS) - 1):
        at_70 = rates_at_70(sample.assign(obese=bmi[:, wave] >= OBESE_FROM))
        stop = np.where(entry <= wave, age[:, wave + 1], age[:, wave])
        state, died_at = live(states[-1], age[:, wave], stop, at_70, rng)
        states.append(state)
        death = np.fmin(death, birth + died_at)
    return np.column_stack(states), death


def _status(entry: IntArray, state: IntArray, rng: np.random.Generator) -> IntArray:
    """Of those who are lost nothing more is learnt, not even a death since their last contact."""
    since_entry = np.arange(len(_YEARS)) - entry[:, None]
    dead = state == DEAD
    dead_before = dead.cumsum(axis=1) > 1
    lost = ((since_entry > 0) & ~dead_before & (rng.random(state.shape) < 0.02)).cumsum(axis=1) > 0
    absent = (since_entry > 0) & (rng.random(state.shape) < 0.1)
    cases = [since_entry < 0, lost, dead_before, dead, absent]
    return np.select(cases, [_NOT_YET, _LOST, _DIED_BEFORE, _DIED, _ABSENT], _RESPONDED)


def _fixed_columns(sample: pd.DataFrame, death: FloatArray, rng: np.random.Generator) -> dict[str, object]:
    vagueness = rng.random(len(sample))
    birth = sample["birth"].to_numpy()
    return {
        "pid": 100_001 + np.arange(len(sample)),
        "rastrat": sample["stratum"],
        "rapsu": sample["psu"],
        "racohort": sample["entry"] + 1,
        "rabyear": np.floor(birth).astype(np.int64),
        "rabmonth": _month(birth).astype(np.int64),
        "ragender": pd.Categorical.from_codes(sample["sex"] - 1, list(SEXES.values())),
        "raeduc": pd.Categorical.from_codes(sample["schooling"] - 1, list(SCHOOLING.values())),
        "rasmoke": sample["smoker"],
        "radyear": np.where(vagueness < 0.92, np.floor(death), np.nan),
        "radmonth": np.where(vagueness < 0.8, _month(death), np.nan),
    }


def _items(
    sample: pd.DataFrame,
    contact: FloatArray,
    status: IntArray,
    disabled: BoolArray,
    bmi: FloatArray,
    rng: np.random.Generator,
) -> dict[str, FloatArray | IntArray]:
    """Each item by person and wave."""
    responded = status == _RESPONDED

    def answered(values: FloatArray | IntArray, skipped: float = 0) -> FloatArray:
        return np.where(responded & (rng.random(status.shape) >= skipped), values, np.nan)

    eligible = np.floor(12 * contact) - np.floor(12 * sample[["birth"]].to_numpy()) >= 12 * 50
    weight = np.round(sample[["weight"]].to_numpy() * rng.lognormal(0, 0.05, status.shape))
    return {
        "iwstat": status,
        "iwy": answered(np.floor(contact)),
        "iwm": answered(_month(contact)),
        "adla": answered(np.where(disabled, 1 + rng.binomial(4, 0.25, status.shape), 0), skipped=0.02),
        "bmi": answered(bmi, skipped=0.03),
        "wtresp": np.select([responded & eligible, responded | (status == _ABSENT)], [weight, 0], np.nan),
    }


def _month(date: FloatArray) -> FloatArray:
    return np.floor(12 * (date % 1)) + 1
