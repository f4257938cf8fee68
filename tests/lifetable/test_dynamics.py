"""Every cell of the table of what each kind supports, tried as a user would, and its copy in the manual."""

import re
from functools import cache
from pathlib import Path
from string import Formatter
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg.lifetable.dynamics import REFUSALS, DynamicsKind

pytestmark = pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")

KINDS = get_args(DynamicsKind)
AGES = range(60, 71)
MANUAL = Path(__file__).parents[2] / "docs" / "life-tables.md"
MOVES = {
    ("home", "hospital"): 0.2,
    ("home", "nursing home"): 0.05,
    ("home", "dead"): 0.05,
    ("hospital", "home"): 0.6,
    ("hospital", "nursing home"): 0.1,
    ("hospital", "dead"): 0.1,
    ("nursing home", "hospital"): 0.2,
    ("nursing home", "dead"): 0.2,
}


@cache
def lives():
    """Moves are dated to the year, so that the jumps fall on a lattice as steps do."""
    rng = np.random.default_rng(1)
    onset, direct = (60 + np.ceil(rng.exponential(mean, 600)) for mean in (10, 25))
    death = np.where(onset < direct, onset + np.ceil(rng.exponential(5, 600)), direct)
    end = np.minimum(death, 75)
    frame = pd.DataFrame(
        {"entry": 60, "exit": end, "died": death <= end, "onset": np.where(onset < end, onset, np.nan)}
    )
    return ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={"ill": "onset"})


@cache
def fit(kind):
    hazards = {
        "rates": ms.Poisson("age"),
        "rates by duration": {
            "healthy -> ill": "age",
            "healthy -> dead": "age",
            "ill -> dead": ms.Poisson("duration", duration_bands=[0, 2, 20]),
        },
        "steps": ms.Logit("age", step=1),
        "jumps": ms.Cox("1", bands="events"),
    }
    return ms.MultistateModel(lives().to_panel(1) if kind == "steps" else lives(), hazards[kind]).fit()


def rates(kind):
    return fit(kind).rates(ages=AGES)


@cache
def institutions(kind):
    """Rates or probabilities between the three states that the turnover table needs."""
    frame = pd.DataFrame(
        [(age, *move, value) for age in AGES for move, value in MOVES.items()],
        columns=["age", "origin", "destination", "rate"],
    )
    if kind == "steps":
        return ms.Rates.from_probabilities(frame, probability="rate")
    return ms.Rates.from_frame(frame)


def with_known_onset(kind):
    hazards = {"healthy -> ill": ms.Known(rates(kind)), "healthy -> dead": "age", "ill -> dead": "age"}
    return ms.MultistateModel(lives(), hazards).fit()


def turnover(kind):
    refused = kind in REFUSALS["turnover_table"]
    stays = {"hospital": 0.05, "nursing home": 0.5}
    return ms.turnover_table(rates(kind) if refused else institutions(kind), stays, closure="truncate")


NATIONAL = pd.DataFrame({"age": range(60, 100), "mx": 0.05})
POPULATION = pd.DataFrame({"age": [60], "state": ["healthy"], "people": [100]})
FEATURES = {
    "method": ("Another `method` than the exponential", lambda kind: rates(kind).life_table(method="linear")),
    "timing": ("`timing`", lambda kind: rates(kind).life_table(timing="start")),
    "stable radix": ('`radix="stable"`', lambda kind: rates(kind).life_table(radix="stable")),
    "open closure": (
        '`closure="open"`, or a number with several absorbing states',
        lambda kind: rates(kind).life_table(closure="open"),
    ),
    "single age": ("`fit.predict`, and rates at a single age", lambda kind: fit(kind).rates(ages=[65])),
    "scenario within a band": (
        "A scenario that begins or ends within a band",
        lambda kind: rates(kind).scenario({"healthy -> ill": 0.5}, ages=[62.5, None]),
    ),
    "calibration": ("`calibrate`", lambda kind: rates(kind).calibrate(NATIONAL, rate="mx")),
    "quantiles of a state": (
        "Quantiles of the years in one state",
        lambda kind: rates(kind).life_table().years_quantiles(60, until=65, states="ill"),
    ),
    "errors of quantiles": (
        "Quantiles with intervals that rest on a standard error",
        lambda kind: fit(kind).delta().life_table(ages=AGES).years_quantiles(60, until=62, states="total"),
    ),
    "projection": ("`fit.project`", lambda kind: fit(kind).project(POPULATION, years=[2020, 2022])),
    "check_prevalence": ("`fit.check_prevalence`", lambda kind: fit(kind).check_prevalence()),
    "lives after the last age": (
        "Simulated lives after the last age",
        lambda kind: ms.simulate(rates(kind), 20, exit=80, seed=1),
    ),
    "Known": ("Use in `ms.Known`", with_known_onset),
    "birth_death_table": ("`birth_death_table`", lambda kind: ms.birth_death_table(rates(kind), closure="truncate")),
    "turnover_table": ("`turnover_table`, in single years", turnover),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("feature", REFUSALS)
def test_a_feature_works_or_is_refused_as_the_table_says(feature, kind):
    _, attempt = FEATURES[feature]
    assert rates(kind)._schedule.dynamics.kind == kind
    if (refusal := REFUSALS[feature].get(kind)) is None:
        assert attempt(kind) is not None
    else:
        with pytest.raises(
            ms.ModelError, match=".*".join(re.escape(words) for words, *_ in Formatter().parse(refusal))
        ):
            attempt(kind)


def manual_table():
    lines = [f"| Feature | {' | '.join(kind.capitalize() for kind in KINDS)} |", "|---" * (len(KINDS) + 1) + "|"]
    for feature, refused in REFUSALS.items():
        lines.append(f"| {FEATURES[feature][0]} | {' | '.join('No' if kind in refused else 'Yes' for kind in KINDS)} |")
    return "\n".join(lines)


def test_the_manual_has_the_same_table():
    assert manual_table() in MANUAL.read_text(encoding="utf-8"), f"Put this in {MANUAL.name}:\n{manual_table()}"
