"""Seeded lives for the recorded studies. They come from NumPy alone, so that no change to msltreg alters them."""

import numpy as np
import pandas as pd


def cohort(n, seed, years=12):
    """People who enter at 55 to 80, with the ages of two diagnoses. A stroke is most deadly in its first months."""
    rng = np.random.default_rng(seed)
    entry, smoker = rng.uniform(55, 80, n), rng.integers(2, size=n)
    frame = pd.DataFrame({"id": np.arange(n) + 1001, "entry": entry, "smoker": smoker})
    frame = frame.assign(sex=rng.choice(["F", "M"], n), bmi=rng.normal(27, 4, n).round(1), weight=rng.uniform(1, 4, n))
    stroke, diabetes = (entry - 2 + rng.exponential(mean / (1 + smoker)) for mean in (25, 30))
    after_stroke = np.maximum(stroke, entry) + rng.exponential(np.where(rng.random(n) < 0.3, 0.3, 12))
    death = np.minimum(entry + 10 * np.log1p(rng.exponential(size=n) * 6 * np.exp((60 - entry) / 10)), after_stroke)
    exit = np.minimum(death, entry + years).clip(entry + 0.02)
    frame = frame.assign(exit=exit, died=(death <= exit).astype(int), born=rng.uniform(2000, 2003, n) - entry)
    onsets = {"stroke": stroke, "diabetes": diabetes}
    return frame.assign(**{name: np.where(age < exit - 0.01, age, np.nan) for name, age in onsets.items()})


def visits(n, seed, waves=5):
    """Interviews every other year in a clustered sample, with recovery from disability, and a row for each death."""
    rng = np.random.default_rng(seed)
    people = cohort(n, seed)[["id", "entry", "sex", "smoker", "bmi", "weight", "born"]]
    people = people.assign(stratum=people["id"] % 6, psu=people["id"] % 24)
    disabled, alive, rows = rng.random(n) < 0.2, np.ones(n, bool), []
    for wave in range(waves):
        age = people["entry"] + 2 * wave
        state = np.where(disabled, "disabled", "able")
        rows.append(people.assign(wave=wave + 1, age=age, state=state, alone=rng.random(n) < 0.3 + wave / 20)[alive])
        dies = alive & (rng.random(n) < (0.04 + 0.14 * disabled) * np.exp((age - 70) / 15)) & (wave < waves - 1)
        rows.append(people.assign(wave=0, age=age + rng.uniform(0.1, 1.9, n), state="dead", alone=False)[dies])
        alive &= ~dies
        disabled ^= rng.random(n) < np.where(disabled, 0.25, 0.1 * (1 + people["smoker"]) * np.exp((age - 70) / 20))
    return pd.concat(rows).sort_values(["id", "age"], ignore_index=True)


def national(factor=1.0):
    """Death rates by sex and single year of age."""
    frame = pd.DataFrame([(sex, age) for sex in "FM" for age in range(50, 111)], columns=["sex", "age"])
    return frame.assign(rate=factor * np.where(frame["sex"] == "M", 0.012, 0.008) * np.exp((frame["age"] - 60) / 11))


def blanked(column, every):
    return column.mask(np.arange(len(column)) % every == every - 1)
