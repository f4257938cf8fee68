"""The true rates of the simulated survey, and lives drawn from them.

Nothing here uses the package's life tables or simulation, so the survey is an independent check on both.
"""

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray

ABLE, DISABLED, DEAD = range(3)
SEXES = {1: "man", 2: "woman"}
SCHOOLING = {1: "primary", 2: "secondary", 3: "tertiary"}
OBESE_FROM = 30

# The rate at 70 is that of a man with primary schooling who neither smokes nor is obese. The slope is that of the log
# rate on age, and the rest are rate ratios. The moves out of state s are rows 2s and 2s + 1, with death second.
_MOVES = pd.DataFrame(
    [
        ("able", "disabled", 0.045, 0.065, 1.25, 0.80, 0.60, 1.40, 1.60),
        ("able", "dead", 0.018, 0.090, 0.60, 0.90, 0.75, 2.00, 1.10),
        ("disabled", "able", 0.200, -0.035, 0.95, 1.15, 1.30, 0.85, 0.80),
        ("disabled", "dead", 0.085, 0.065, 0.65, 0.95, 0.90, 1.60, 0.95),
    ],
    columns=["origin", "destination", "at_70", "slope", "woman", "secondary", "tertiary", "smoker", "obese"],
)
_SLOPES = _MOVES["slope"].to_numpy()
_DESTINATIONS = np.array([DISABLED, DEAD, ABLE, DEAD])


def ageing_survey_rates() -> pd.DataFrame:
    """The true rates from which `ageing_survey` is simulated.

    Each log rate is linear in age, with additive effects of sex, schooling, smoking and obesity (a BMI of 30 or more).

    Returns
    -------
    DataFrame
        A table for `Rates.from_frame(table, by=["sex", "schooling", "smoker", "obese"])`. It has those columns, `age`
        from 50 to 110, `origin`, `destination`, and the yearly `rate` in the middle of that year of age.
    """
    levels = {"sex": SEXES, "schooling": SCHOOLING, "smoker": (0, 1), "obese": (0, 1), "age": range(50, 111)}
    cells = pd.MultiIndex.from_product([list(own) for own in levels.values()], names=levels).to_frame(index=False)
    rates = rates_at_70(cells) * np.exp(np.outer(cells["age"] + 0.5 - 70, _SLOPES))
    labelled = cells.assign(sex=cells["sex"].map(SEXES), schooling=cells["schooling"].map(SCHOOLING))
    return labelled.merge(_MOVES[["origin", "destination"]], how="cross").assign(rate=rates.ravel())


def rates_at_70(people: pd.DataFrame) -> FloatArray:
    """A row for each person and a column for each move, from the codes of sex, schooling, smoker and obese."""
    terms = {
        "woman": people["sex"] == 2,
        "secondary": people["schooling"] == 2,
        "tertiary": people["schooling"] == 3,
        "smoker": people["smoker"],
        "obese": people["obese"],
    }
    log_ratios = pd.DataFrame(terms).to_numpy(dtype=float) @ np.log(_MOVES[list(terms)].to_numpy()).T
    return np.asarray(_MOVES["at_70"].to_numpy() * np.exp(log_ratios))


def live(
    state: IntArray, start: FloatArray, stop: FloatArray, at_70: FloatArray, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """Each person's state at the age `stop`, and the age at death of those who die after `start`, or else NaN."""
    state, age = state.copy(), start.copy()
    death = np.full(len(state), np.nan)
    moving = np.flatnonzero((state != DEAD) & (start < stop))
    while len(moving):
        moves = 2 * state[moving, None] + np.arange(2)
        slope = _SLOPES[moves]
        rate = at_70[moving[:, None], moves] * np.exp(slope * (age[moving, None] - 70))
        # The wait t solves rate * (exp(slope * t) - 1) / slope = an exponential draw. A falling rate may have none.
        growth = 1 + slope * rng.exponential(size=rate.shape) / rate
        waits = np.where(growth > 0, np.log(np.where(growth > 0, growth, 1)) / slope, np.inf)
        age[moving] += waits.min(axis=1)
        in_time = age[moving] < stop[moving]
        moved = moving[in_time]
        state[moved] = _DESTINATIONS[moves[:, 0] + waits.argmin(axis=1)][in_time]
        died = state[moved] == DEAD
        death[moved[died]] = age[moved[died]]
        moving = moved[~died]
    return state, death
