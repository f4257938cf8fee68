"""People whose rates fall over calendar time, and their true cohort expectancies."""

import numpy as np
from scipy.integrate import solve_ivp

from tests.cohorts import STATES, TRUTH, histories, lives, people

TRENDS = dict(zip(TRUTH, (-0.02, -0.025, 0.0, -0.015), strict=True))  # in the log rates, for each year after 2005
FORMULA = "age + period + smoker"
# The year is birth + age, so within a life a trend is a change of slope, and between lives an effect of birth.
BY_BIRTH = {
    move: (level, slope + TRENDS[move], {**effects, "born": TRENDS[move]})
    for move, (level, slope, effects) in TRUTH.items()
}


def trend_spells(n, seed, years=16):
    """They enter in 1995 to 2000."""
    rng = np.random.default_rng(seed)
    frame = people(n, rng, ages=(55, 90))
    frame["birth"] = rng.uniform(1995, 2000, n) - frame["entry"]
    return lives(frame.assign(born=frame["birth"] - 1935), rng, years, BY_BIRTH)


def trend_histories(spells):
    dated = spells.assign(start=spells["start"] + spells["birth"], stop=spells["stop"] + spells["birth"])
    return histories(dated, birth="birth")


def true_cohort_years(birth, start, end, mix=(1, 0), trends=TRENDS):
    """Years healthy and ill of non-smokers born on 1 January, from Kolmogorov's forward equations."""

    def change(age, y):
        flows = np.zeros(3)
        for (a, b), (level, slope, _) in TRUTH.items():
            flow = y[STATES.index(a)] * level * np.exp(slope * (age - 70) + trends[a, b] * (birth + age - 2005))
            flows[[STATES.index(a), STATES.index(b)]] += [-flow, flow]
        return [*flows[:2], *y[:2]]

    return solve_ivp(change, (start, end), [*mix, 0, 0], rtol=1e-9, atol=1e-11).y[2:, -1]
