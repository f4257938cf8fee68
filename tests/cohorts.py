"""Cohorts with known Gompertz rates, and their true expectancies. Nothing here uses the package's own numerics."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import msltreg as ms

STATES = ["healthy", "ill", "dead"]
# rate = level × exp(slope (age - 70) + effects · covariates)
TRUTH = {
    ("healthy", "ill"): (0.05, 0.06, {"smoker": 0.5}),
    ("healthy", "dead"): (0.015, 0.09, {"smoker": 0.4}),
    ("ill", "healthy"): (0.15, -0.03, {"smoker": -0.3}),
    ("ill", "dead"): (0.08, 0.07, {"smoker": 0.2}),
}


def people(n, rng, ages=(60, 88)):
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "entry": rng.uniform(*ages, n),
            "smoker": rng.integers(2, size=n),
            "sex": rng.choice(["F", "M"], n),
            "bmi": rng.normal(27, 4, n),
            "weight": rng.lognormal(0, 0.4, n),
        }
    )


def lives(frame, rng, years=12, truth=TRUTH, states=STATES, ill_at_entry=0.2):
    """Spells, by inverting each transition's cumulative hazard and taking the first move."""
    levels = [
        level * np.exp(sum(b * frame[x].to_numpy() for x, b in effects.items()) + np.zeros(len(frame)))
        for level, _, effects in truth.values()
    ]
    who, age, end = np.arange(len(frame)), frame["entry"].to_numpy(), frame["entry"].to_numpy() + years
    state, spells = (rng.random(len(frame)) < ill_at_entry).astype(int), []
    while len(who):
        stop, destination = end[who], np.full(len(who), -1)
        for ((a, b), (_, slope, _)), level in zip(truth.items(), levels, strict=True):
            inside = np.exp(slope * (age - 70)) + slope * rng.exponential(size=len(who)) / level[who]
            at = np.where(inside > 0, 70 + np.log(np.abs(inside)) / slope, np.inf)
            first = (state == states.index(a)) & (at < stop)
            stop, destination = np.where(first, at, stop), np.where(first, states.index(b), destination)
        spells.append(
            pd.DataFrame({"row": who, "start": age, "stop": stop, "origin": state, "destination": destination})
        )
        going = (destination >= 0) & (destination < len(states) - 1)
        who, age, state = who[going], stop[going], destination[going]
    spells = pd.concat(spells).sort_values(["row", "start"], ignore_index=True)
    labels = np.array([*states, None], dtype=object)
    spells = spells.assign(origin=labels[spells["origin"]], destination=labels[spells["destination"]])
    return pd.concat([spells, frame.iloc[spells["row"]].reset_index(drop=True)], axis=1).drop(columns="row")


def spell_frame(n, seed, **options):
    rng = np.random.default_rng(seed)
    return lives(people(n, rng), rng, **options)


def visit_frame(spells, seed, years=12, gap=2, jitter=0.4):
    """Irregular waves from entry to the end of follow-up, and exact deaths."""
    first = spells.drop_duplicates("id")
    times = np.arange(0, years + gap / 2, gap) + np.random.default_rng(seed).uniform(
        -jitter, jitter, (len(first), round(years / gap) + 1)
    )
    times[:, 0], times[:, -1] = 0, years
    visits = pd.DataFrame(
        {
            "id": np.repeat(first["id"].to_numpy(), times.shape[1]),
            "age": (first["entry"].to_numpy()[:, None] + times).ravel(),
        }
    )
    seen = pd.merge_asof(
        visits.sort_values("age"), spells.sort_values("start"), left_on="age", right_on="start", by="id"
    )
    seen = seen[seen["age"] <= seen["stop"]].rename(columns={"origin": "state"})
    deaths = spells[spells["destination"] == "dead"].assign(age=lambda rows: rows["stop"], state="dead")
    both = pd.concat([seen, deaths]).drop(columns=["start", "stop", "origin", "destination"])
    return both.sort_values(["id", "age"], ignore_index=True)


def histories(spells, **options):
    return ms.Histories.from_spells(
        spells, id="id", start="start", stop="stop", origin="origin", destination="destination", **options
    )


def panel(visits, **options):
    return ms.Panel.from_long(visits, id="id", time="age", state="state", absorbing=["dead"], **options)


def true_years(profile, start=65, end=95, truth=TRUTH):
    """Years healthy and ill for someone healthy at `start`, from Kolmogorov's forward equations."""

    def change(age, y):
        flows = np.zeros(3)
        for (a, b), (level, slope, effects) in truth.items():
            flow = (
                y[STATES.index(a)]
                * level
                * np.exp(slope * (age - 70) + sum(v * profile[x] for x, v in effects.items()))
            )
            flows[[STATES.index(a), STATES.index(b)]] += [-flow, flow]
        return [*flows[:2], *y[:2]]

    return solve_ivp(change, (start, end), [1, 0, 0, 0], rtol=1e-9, atol=1e-11).y[2:, -1]


def years(fit, profiles, ages=(65, 95), **options):
    """The matching rows of a fit's table."""
    frame = fit.life_table(profiles, ages=ages, closure="truncate", **options).expectancy(ages[0])
    return frame[(frame["initial"] == "healthy") & (frame["state"] != "total")]


def split_rows(spells):
    """One row for each year of age lived, with `age` at its middle."""
    first, last = np.floor(spells["start"]).astype(int), np.ceil(spells["stop"]).astype(int)
    rows = spells.reset_index(drop=True).assign(band=list(map(range, first, last))).explode("band", ignore_index=True)
    band = rows.pop("band").astype(float)
    exposure = np.minimum(rows["stop"], band + 1) - np.maximum(rows["start"], band)
    return rows.assign(
        age=band + 0.5, exposure=exposure, destination=rows["destination"].where(rows["stop"] <= band + 1)
    )


def nafld_histories(frame):
    return ms.Histories.from_onsets(
        frame,
        id="id",
        exit="exit_day",
        died="died",
        onsets={"cvd": "cvd_day"},
        baseline_age="baseline_age",
        unit="days",
    )


def terms_of(fit, transition):
    """A transition's coefficients, indexed by R's names for the terms."""
    frame = fit.coefficients()
    frame = frame[frame["origin"].astype(str) + " -> " + frame["destination"].astype(str) == transition]
    return frame.set_index(
        frame["term"].str.replace(r"\[T\.(\w+)\]", r"\1", regex=True).replace("Intercept", "(Intercept)")
    )
