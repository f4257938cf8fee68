"""Small inputs and look-ups that many tests share."""

import numpy as np
import pandas as pd

import msltreg as ms

ILLNESS_DEATH = {("healthy", "ill"): 0.2, ("healthy", "dead"): 0.1, ("ill", "dead"): 0.5}

# Gompertz rates with recovery, as functions of age and of a covariate x.
AGEING = {
    ("healthy", "ill"): lambda age, x=0: 0.03 * np.exp(0.05 * (age - 60) + 0.5 * x),
    ("healthy", "dead"): lambda age, x=0: 0.01 * np.exp(0.09 * (age - 60) + 0.2 * x),
    ("ill", "healthy"): lambda age, x=0: 0.2 * np.exp(-0.03 * (age - 60) - 0.3 * x),
    ("ill", "dead"): lambda age, x=0: 0.05 * np.exp(0.07 * (age - 60)),
}


def rate_frame(rates, ages=(0,), x=None):
    """A frame of constant rates, or of functions of age taken at the middle of one-year bands."""
    rows = [
        (level, age, *pair, rate(age + 0.5, level) if callable(rate) else rate)
        for level in x or [0]
        for age in ages
        for pair, rate in rates.items()
    ]
    return pd.DataFrame(rows, columns=["x", "age", "origin", "destination", "rate"])


def given_rates(rates, ages=(0,), x=None):
    return ms.Rates.from_frame(rate_frame(rates, ages, x), by="x" if x else None)


def rows(frame, **where):
    for name, level in where.items():
        frame = frame[frame[name] == level]
    return frame


def value(frame, column="estimate", **where):
    """The one value in `column` of the row that matches."""
    return rows(frame, **where)[column].item()


def by_state(frame, column="estimate", **where):
    chosen = rows(frame, **where)
    assert chosen["state"].is_unique
    return dict(zip(chosen["state"], chosen[column], strict=True))
