"""Histories that the tests of the empirical estimators share."""

import numpy as np
import pandas as pd

from msltreg.data.histories import Histories
from tests.shared import shared_csv

TEN_PEOPLE = [1, 2, 67, 76, 82, 96, 99, 180, 200, 208]
SPELLS = {"id": "id", "start": "start", "stop": "stop", "origin": "origin", "destination": "destination"}
RATES = np.array([[0, 0.15, 0.04], [0.2, 0, 0.12]])
STATES = np.array(["healthy", "ill", "dead"], dtype=object)


def glhs(ids=None):
    spells = shared_csv("glhs_spells")
    return Histories.from_spells(spells[spells["id"].isin(ids or spells["id"])], **SPELLS, birth="born", unit="months")


def histories(frame, **options):
    return Histories.from_spells(frame, **SPELLS, **options)


def lives(*spells):
    return histories(pd.DataFrame(spells, columns=list(SPELLS)))


def cohort(n=300, seed=1):
    """Spells at `RATES` from about 60 to about 70, with late entry, recovery, ties, weights and a survey design."""
    rng = np.random.default_rng(seed)
    who, state = np.arange(n), (rng.random(n) < 0.3).astype(int)
    age, end = 60 + rng.integers(0, 12, n) * (rng.random(n) < 0.5) / 4, 66 + rng.integers(0, 30, n) / 4
    parts = []
    while len(who):
        leaving = RATES[state].sum(axis=1)
        stop = age + np.ceil(rng.exponential(1 / leaving) * 64) / 64
        to = (rng.random(len(who))[:, None] * leaving[:, None] > RATES[state].cumsum(axis=1)).sum(axis=1)
        columns = who, age, np.minimum(stop, end[who]), STATES[state], np.where(stop <= end[who], STATES[to], None)
        parts.append(pd.DataFrame(dict(zip(SPELLS, columns, strict=True))))
        going = (stop < end[who]) & (to < 2)
        who, state, age = who[going], to[going], stop[going]
    people = pd.DataFrame({"id": range(n), "w": rng.lognormal(0, 0.6, n), "sex": rng.choice(["F", "M"], n)})
    people = people.assign(stratum=people["id"] % 4, psu=people["id"] % 20)
    return pd.concat(parts).merge(people).sort_values(["id", "start"], ignore_index=True)
