"""Small tables, and short ways to build data from them."""

import numpy as np
import pandas as pd

from msltreg.data.histories import Histories
from msltreg.data.panel import Panel

SPELLS = {"id": "id", "start": "start", "stop": "stop", "origin": "origin", "destination": "destination"}


def spells(rows, extra=(), **options):
    return Histories.from_spells(pd.DataFrame(rows, columns=[*SPELLS, *extra]), **SPELLS, **options)


def onsets(columns, **options):
    defaults = {"entry": "entry", "exit": "exit", "died": "died", "onsets": {"ill": "ill"}}
    frame = pd.DataFrame(columns) if isinstance(columns, dict) else columns
    return Histories.from_onsets(frame, **defaults | options)


def visits(rows, extra=(), **options):
    frame = pd.DataFrame(rows, columns=["id", "age", "state", *extra])
    return Panel.from_long(frame, **{"id": "id", "time": "age", "state": "state", "absorbing": ["dead"]} | options)


def rows_of(data, *columns):
    """The cleaned rows as tuples, with None for a missing value."""
    frame = data.to_frame()[list(columns or ("start", "stop", "origin", "destination"))].astype(object)
    return list(frame.where(frame.notna(), None).itertuples(index=False, name=None))


def cohort(seed, n=200):
    """One row a person, with times in whole months so that ties are common."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(600, 800, n)
    return pd.DataFrame(
        {
            "id": rng.permutation(n),
            "entry": entry / 12,
            "exit": (entry + rng.integers(0, 40, n)) / 12,
            "died": rng.integers(0, 2, n),
            "ill": np.where(rng.random(n) < 0.6, (entry + rng.integers(-10, 40, n)) / 12, np.nan),
            "sex": rng.choice(["F", "M"], n),
        }
    )
