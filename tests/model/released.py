"""Sound, seeded analyses whose numbers no release may change.

`released.json` holds what version 0.1.0 gave. It is made by running this module under that version, and is never
rewritten.
"""

import json
import sys
import warnings

import numpy as np

import msltreg as ms
from tests.cohorts import histories, panel, spell_frame, visit_frame

SPELLS = spell_frame(1200, 7).assign(psu=lambda rows: rows["id"] % 24, stratum=lambda rows: rows["id"] % 6)
VISITS = visit_frame(spell_frame(400, 7), 7)
SMOKERS = ms.grid(smoker=[0, 1])
AGES = range(65, 96)


def years(fit, profiles=SMOKERS, **options):
    frame = fit.life_table(profiles, ages=AGES, closure="truncate", **options).expectancy([65, 80])
    return frame[["estimate", "se"]].to_numpy()


def model(hazards, frame=SPELLS, **options):
    return ms.MultistateModel(histories(frame), hazards, **options).fit()


def visits(hazards, frame=VISITS, **options):
    return ms.MultistateModel(panel(frame), hazards, **options).fit()


def lacking_bmi(frame):
    return frame.assign(bmi=frame["bmi"].mask(frame["id"] % 7 == 0))


def with_people_seen_once():
    return VISITS[(VISITS["id"] % 9 > 0) | ~VISITS["id"].duplicated()]


def simulated():
    lives = ms.simulate(model("age + smoker"), 200, profiles=SMOKERS, ages=AGES, seed=3).to_frame()
    return lives[["start", "stop"]].to_numpy()[::10]


def calibrated_by_shares():
    national = ms.grid(age=range(60, 100)).assign(mx=lambda rows: 0.01 * 1.09 ** (rows["age"] - 60))
    rates = model("age + smoker").bootstrap(10, seed=1).rates(SMOKERS, ages=AGES)
    return (
        rates.calibrate(national, rate="mx", shares=[2, 1]).life_table().expectancy(65)[["estimate", "se"]].to_numpy()
    )


BY_DURATION = {"healthy": "age + smoker", "ill": ms.Poisson("age + smoker + duration", duration_bands=[0, 1, 3, 20])}
ANALYSES = {
    "poisson": lambda: years(model("spline(age, df=3) + smoker").bootstrap(20, seed=1)),
    "parametric": lambda: years(model("age * smoker").bootstrap(20, seed=1, method="parametric")),
    "cox": lambda: years(model(ms.Cox("smoker")).bootstrap(20, seed=1)),
    "apportioned": lambda: years(model(ms.Apportioned("age + smoker + bmi", "smoker")).bootstrap(10, seed=1)),
    "duration": lambda: years(model(BY_DURATION).bootstrap(5, seed=1)),
    "survey": lambda: years(
        model("age + smoker", weights="weight", survey=ms.Survey("stratum", "psu")).bootstrap(20, seed=1)
    ),
    "standardised": lambda: years(model("age + smoker + sex", prevalence="age").bootstrap(20, seed=1), others="sample"),
    "means": lambda: years(model("age + smoker + bmi", lacking_bmi(SPELLS)).bootstrap(20, seed=1), others="age_mean"),
    "imputed": lambda: years(
        ms.MultistateModel([histories(SPELLS), histories(SPELLS.assign(smoker=SPELLS["id"] % 2))], "age + smoker")
        .fit()
        .bootstrap(10, seed=1)
    ),
    "calibrated": calibrated_by_shares,
    "markov": lambda: years(visits("age + smoker", prevalence="age").bootstrap(6, seed=1)),
    "markov, parametric": lambda: years(
        visits("age * smoker + bmi").bootstrap(20, seed=1, method="parametric"), others="mean"
    ),
    "markov, complete cases": lambda: years(
        visits("age + smoker + bmi", lacking_bmi(VISITS)).bootstrap(4, seed=1), others="mean"
    ),
    "markov, some seen once": lambda: years(visits("age + smoker", with_people_seen_once()).bootstrap(4, seed=1)),
    "logit": lambda: years(visits(ms.Logit("age + smoker", 0.5), weights="weight").bootstrap(4, seed=1)),
    "simulated": simulated,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = (f"{json.dumps(name)}: {json.dumps(np.round(job(), 9).tolist())}" for name, job in ANALYSES.items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
