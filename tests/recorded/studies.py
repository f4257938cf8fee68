"""Small, untidy studies that between them give as many notes and warnings as they can, through the public names alone.

Each gives `show` whatever a user would read.
"""

import numpy as np
import pandas as pd

import msltreg as ms
from tests.recorded.people import blanked, cohort, national, visits

STUDIES = {}
SMOKERS = ms.grid(smoker=[0, 1])
FOLLOW_UP = {"id": "id", "entry": "entry", "exit": "exit", "died": "died"}
LONG = {"id": "id", "time": "age", "absorbing": "dead"}
LABELS = {
    "smoker": "Smoking", ("smoker", 0): "No", ("smoker", 1): "Yes", "sex": "Sex", ("sex", "F"): "Women",
    ("sex", "M"): "Men", "bmi": "Body mass index",
}  # fmt: skip


def study(function):
    STUDIES[function.__name__] = function
    return function


def strokes(frame, **arguments):
    return ms.Histories.from_onsets(frame, **FOLLOW_UP, onsets={"stroke": "stroke"}, **arguments)


@study
def onsets(show):
    """Ties, late onsets, missing covariates and eligibility; a bootstrap, standardisation and a decomposition."""
    frame = cohort(700, 1)
    frame.loc[frame.query("died == 1").index[:4], "stroke"] = frame["exit"]
    frame.loc[frame.query("died == 0").index[:3], "stroke"] = frame["exit"] + 1
    frame.loc[[20, 21], "exit"] = frame["entry"]
    frame = frame.assign(bmi=blanked(frame["bmi"], 15), smoker=blanked(frame["smoker"], 100))
    data = strokes(frame, derive={"obese": "bmi >= 30"}, keep="age >= 56")
    hazards = {"healthy": "cr(age, df=3) + smoker + sex + obese", "stroke": "age + smoker * sex"}
    fit = ms.MultistateModel(data, hazards, prevalence="age + smoker").fit().bootstrap(20, seed=1, n_jobs=1)
    table = fit.life_table(SMOKERS, ages=range(60, 101, 5), others="sample")
    asked = {"contrasts": {"smoker": 0}, "describe": ["age", "bmi", "sex", "state"], "describe_by": "smoker"}
    show(data, fit, table, ms.Report(fit, table, ages=[60, 70], decompose=True, lifetime_risk="stroke", **asked))
    show(ms.Report(fit, table, suppress=10, labels=LABELS | {"stroke": "After a stroke"}, **asked))


@study
def linked_events(show):
    """Dates, a register with strangers and undated rows, combined diseases, updates, and shared and penalised terms."""
    frame = cohort(900, 2)
    born = pd.Timestamp("2000-01-01") + pd.to_timedelta(((frame["born"] - 2000) * 365.25).round(), "D")
    times = ["entry", "exit", "stroke", "diabetes"]
    frame = frame.assign(born=born, **{t: born + pd.to_timedelta((frame[t] * 365.25).round(), "D") for t in times})
    events = frame.rename(columns={"stroke": "I63.9", "diabetes": "E11"})
    events = events.melt("id", ["I63.9", "E11"], "icd", "date").dropna()
    events = pd.concat([events, events[:5].assign(id=7), events[:9].assign(icd="J45"), events[:2].assign(icd=None)])
    data = ms.Histories.from_events(
        frame.drop(columns=["stroke", "diabetes"]), events, **FOLLOW_UP, time="date", code="icd", birth="born",
        onsets={"stroke": ["I63*", "I64*"], "diabetes": "E11*"}, combine="combinations",
    )  # fmt: skip
    measured = frame[["id"]].assign(date=frame["entry"] - pd.Timedelta(days=400), sbp=120 + frame["id"] % 40)
    later = measured[::3].assign(date=lambda rows: rows["date"] + pd.Timedelta(days=1500), sbp=150)
    data = data.with_covariates(pd.concat([measured[10:], later]), id="id", time="date", lag=0.5)
    shared = {"smoker": ["healthy -> dead", "diabetes -> dead"]}
    fit = ms.MultistateModel(data, ms.Poisson("age + smoker + sbp", penalty=0.5), shared=shared).fit().delta()
    table = fit.life_table(SMOKERS, ages=range(60, 91, 10), others="mean", closure=4.0)
    show(data, fit, table, ms.Report(fit, table.group({"any stroke": ["stroke", "stroke+diabetes"]}), labels=LABELS))


@study
def spells_with_duration(show):
    """Months, gaps, stays of unknown length, and a Markov check that a sensitivity analysis answers."""
    spells = strokes(cohort(900, 3)).to_frame()
    spells = spells.assign(start=spells["start"] * 12, stop=spells["stop"] * 12)
    spells = spells[["id", "start", "stop", "origin", "destination", "smoker", "sex"]]
    spells.loc[spells.index[spells["id"].duplicated() & (spells["stop"] > spells["start"] + 9)][:6], "start"] += 3
    columns = {name: name for name in ("id", "start", "stop", "origin", "destination")}
    data = ms.Histories.from_spells(spells, **columns, unit="months")
    by_duration = ms.Poisson("age + smoker + C(duration)", duration_bands=[0, 0.5, 2, 40])
    analyses = {
        "Main": "age + smoker",
        "Time since stroke": {"healthy": "age + smoker", "stroke": by_duration},
        "Wide bands": ms.Poisson("C(age) + smoker", bands=10),
    }
    reports = {}
    for name, hazards in analyses.items():
        fit = ms.MultistateModel(data, hazards).fit(cov="person").delta()
        table = fit.life_table(SMOKERS, ages=[60, 70, 80], closure="truncate")
        reports[name] = fit, table
        show(fit, table)
    main = reports.pop("Main")
    others = {name: ms.Report(*other, contrasts={"smoker": 0}) for name, other in reports.items()}
    show(data, ms.Report(*main, contrasts={"smoker": 0}, sensitivity=others), others["Time since stroke"].methods)


@study
def survey_panel(show):
    """A design, weights, missed waves, a code for the living, a death register and carried covariates."""
    frame = visits(700, 4)
    is_later = frame["wave"] > 1
    frame.loc[is_later & (frame.index % 17 == 0), "state"] = None
    frame.loc[is_later & (frame.index % 23 == 0), "state"] = "proxy"
    frame.loc[is_later & (frame.index % 5 == 0), "smoker"] = np.nan
    frame.loc[frame["id"] < 1006, "weight"] = 0
    frame = frame[~(is_later & (frame["id"] % 20 == 0))].assign(end=frame["entry"] + 9)
    unknown = {"proxy": ["able", "disabled"]}
    data = ms.Panel.from_long(frame, **LONG, state="state", unknown=unknown, carry_forward=True, last_alive="end")
    design = {"weights": "weight", "survey": ms.Survey("stratum", "psu")}
    model = ms.MultistateModel(data, "age + smoker", prevalence=ms.Prevalence("age", at="visits"), **design)
    fit = model.fit().delta()
    table = fit.life_table(SMOKERS, ages=range(60, 101, 5))
    asked = {"sullivan": fit.sullivan(SMOKERS, ages=range(60, 101, 5)), "contrasts": {"smoker": 0}}
    show(data, fit, table, ms.Report(fit, table, labels=LABELS | {"able": "Independent"}, suppress=5, **asked))


@study
def wide_panel(show):
    """Waves with missing dates, deaths known to the year, a permanent state, and a logit with a jackknife."""
    rows = visits(600, 5, waves=4).eval("year = born + age")
    wide = rows.query("wave > 0").pivot(index="id", columns="wave", values=["year", "state", "bmi"])
    wide = wide.set_axis([f"r{wave}{name}" for name, wave in wide.columns], axis=1).infer_objects()
    wide = wide.join(rows.groupby("id")[["sex", "born", "weight", "stratum", "psu"]].first())
    wide = wide.assign(death=rows.query("wave == 0").set_index("id")["year"]).reset_index()
    wide["r2year"] = wide["r2year"].mask((wide["id"] % 50 == 0) & wide["r4year"].notna() & (wide["r1year"] > 2001))
    data = ms.Panel.from_wide(
        wide, id="id", times="r{w}year", states="r{w}state", covariates={"bmi": "r{w}bmi"}, death="death", birth="born",
        permanent="disabled", exact_death=False, keep="bmi < 36",
    )  # fmt: skip
    model = ms.MultistateModel(data, ms.Logit("age + sex", step=2), weights="weight", survey=ms.Survey(psu="psu"))
    fit = model.fit().bootstrap(12, seed=5, n_jobs=1)
    table = fit.life_table(ms.grid(sex=["F", "M"]), ages=range(60, 101, 2), radix={"able": 0.9, "disabled": 0.1})
    ratio = table.contrast({"sex": "F"}, kind="ratio")
    show(data, fit, table, ms.Report(fit, table, contrasts=ratio, indicators=["share", "years_sd"]))


@study
def crossed_states(show):
    """States from rules in two dimensions, separate fits by sex, and groups of states."""
    frame = visits(500, 6, waves=4).rename(columns={"state": "status"})
    frame = frame.assign(alone=frame["alone"].astype(int), adl=blanked((frame["status"] == "disabled") * 2.0, 41))
    health = {"dead": "status == 'dead'", "ADL 0": "adl == 0", "ADL 2": "adl >= 1"}
    data = ms.Panel.from_long(frame, **LONG, state=[health, {"alone": "alone == 1", "partnered": "alone == 0"}])
    fit = ms.MultistateModel(data, ms.Logit("age", step=2), by="sex").fit().delta()
    table = fit.life_table(ms.grid(sex=["F", "M"]), ages=range(60, 91, 2), radix="stable", timing="end").group()
    show(data, fit, table, ms.Report(fit, table, contrasts={"sex": "F"}, suppress=10))


@study
def misclassification(show):
    """Recoveries that are taken for errors, at ages in whole years."""
    frame = visits(500, 7)
    frame = frame.assign(age=frame["age"].where(frame["wave"] == 0, np.floor(frame["age"])))
    data = ms.Panel.from_long(frame, **LONG, state="state")
    moves = ["able -> disabled", "able -> dead", "disabled -> dead"]
    fit = ms.MultistateModel(data, ms.Markov("age", 5, misclassification=True), transitions=moves).fit().delta()
    table = fit.life_table(ages=range(55, 96, 10), radix="able")
    show(data, fit, table, ms.Report(fit, table, lifetime_risk="disabled"))


@study
def imputations(show):
    """Three imputations, a subsample for standardising, calibration and a scenario."""
    frame, rng = cohort(600, 8), np.random.default_rng(8)
    filled = [frame.assign(bmi=blanked(frame["bmi"], 4).fillna(frame["bmi"] + rng.normal(0, 4, 600))) for _ in range(3)]
    fit = ms.MultistateModel([strokes(one) for one in filled], "age + sex + bmi", weights="weight").fit().delta()
    sexes, ages = ms.grid(sex=["F", "M"]), range(60, 96, 5)
    show(fit, fit.life_table(sexes, ages=ages, others="sample", subsample=10, standard="survivors"))
    rates = fit.rates(sexes, ages=ages, others="age_mean").calibrate(national(), by="sex", rate="rate")
    table = rates.scenario({"healthy -> stroke": 0.8}, ages=[60, 80], name="prevention").life_table()
    show(table, ms.Report(fit, table, contrasts={"scenario": "baseline"}, labels=LABELS))


@study
def counts(show):
    """Aggregated events in five-year bands, with an empty cell and a level without events, and a projection."""
    rng = np.random.default_rng(9)
    moves = pd.DataFrame({"from": ["well", "well", "ill"], "to": ["ill", "dead", "dead"], "rate": [0.02, 0.01, 0.06]})
    frame = ms.grid(age=range(60, 90, 5), region=["north", "south", "isles"]).merge(moves, how="cross")
    frame["years"] = np.where(frame["region"] == "isles", 4, 3000) * np.where(frame["from"] == "ill", 0.2, 1)
    frame["events"] = rng.poisson(frame.pop("rate") * frame["years"] * np.exp((frame["age"] - 60) / 12))
    frame.loc[frame["region"].eq("isles") & frame["to"].eq("ill"), "events"] = 0
    frame.loc[2, ["years", "events"]] = 0
    columns = {"age": "age", "origin": "from", "destination": "to", "events": "events", "exposure": "years"}
    data = ms.Counts.from_frame(frame, **columns, width=5)
    fit = ms.MultistateModel(data, "age + C(region)").fit().delta()
    table = fit.life_table(ms.grid(region=["north", "south"]), ages=range(60, 90, 5), method=ms.MeanDuration({}))
    population = ms.grid(age=range(60, 90), state=["well", "ill"]).assign(region="north", people=100)
    projection = fit.project(population, years=[0, 5], by=[])
    show(data, fit, table, ms.Report(fit, table, contrasts={"region": "north"}, projection=projection, suppress=5))


@study
def cox(show):
    """Causes of death, days from baseline, censored onsets, strata, and the baseline's jumps."""
    frame = cohort(500, 10)
    days = {name: ((frame[name] - frame["entry"]) * 365.25).round() for name in ("exit", "stroke")}
    frame = frame.assign(**days, had=frame["stroke"].notna().astype(int))
    frame["stroke"] = frame["stroke"].fillna(frame["exit"] * np.where(frame["id"] % 9, 1, 0.5))
    frame["cause"] = np.where(frame["died"], np.where(frame["id"] % 3, "other", "vascular"), None)
    data = ms.Histories.from_onsets(
        frame, id="id", exit="exit", died="died", cause="cause", onsets={"stroke": ("stroke", "had")},
        baseline_age="entry", unit="days", onset_censoring="censor",
    )  # fmt: skip
    fit = ms.MultistateModel(data, ms.Cox("smoker", strata="sex", bands=5)).fit().bootstrap(10, seed=2, n_jobs=1)
    table = fit.life_table({"sex": "F", "smoker": 1}, ages=range(60, 101, 10))
    show(data, fit, table, ms.Report(fit, table, indicators={"years_lost": {"until": 85}}, labels=LABELS))
    fit = ms.MultistateModel(data, ms.Cox("smoker + bmi", bands="events")).fit()
    table = fit.life_table({"smoker": ms.by_age({60: 1, 70: 0}), "bmi": 45}, ages=[60, 80], closure="truncate")
    show(fit, table, ms.Report(fit, table, suppress=10).methods)


@study
def known_and_apportioned(show):
    """National mortality for the healthy, rates apportioned by smoking, a count of conditions, and a birth cohort."""
    frame = cohort(700, 11)
    data = ms.Histories.from_onsets(
        frame, **FOLLOW_UP, onsets={"stroke": "stroke", "diabetes": "diabetes"}, combine="count", ties="onset"
    )
    hazards = dict.fromkeys(data.transitions, ms.Apportioned("age + smoker + bmi", "smoker", overall="age + sex"))
    hazards["healthy", "dead"] = ms.Known(national(), rate="rate", by="sex")
    fit = ms.MultistateModel(data, hazards).fit().delta()
    table = fit.life_table(ms.grid(sex=["F"], smoker=[0, 1]), ages=range(50, 101, 10))
    show(data, fit, table, ms.Report(fit, table, contrasts={"smoker": 0}, decompose="shapley", suppress=20))
    years = {name: frame[name] + frame["born"] for name in ("entry", "exit", "stroke")}
    fit = ms.MultistateModel(strokes(frame.assign(**years), birth="born"), "age + period").fit().delta()
    table = fit.life_table({"period": ms.born_in(1945)}, ages=range(60, 101, 10))
    show(fit, table, ms.Report(fit, table).methods)


@study
def given_rates(show):
    """Published rates, ratios and probabilities, the classic tables, and estimates without a model."""
    dying = national().query("age >= 60 and age <= 90 and age % 5 == 0").assign(origin="well", destination="dead")
    ill = dying.assign(origin="ill", rate=dying["rate"] * 2.5)
    frame = pd.concat([dying, ill, dying.assign(destination="ill", rate=0.02)], ignore_index=True)
    rates = ms.Rates.from_frame(frame, by="sex")
    show(rates.life_table(), rates.calibrate(national(1.3), by="sex", rate="rate").life_table(closure=3.0))
    show(rates.scenario({"well -> ill": 0}).life_table(radix="stable", closure="truncate", method="linear"))
    show(ms.Rates.from_probabilities(frame.assign(p=frame["rate"]), by="sex").life_table(timing=0.3))
    show(ms.birth_death_table(rates), ms.simulate(rates, 50, seed=1))
    data = strokes(cohort(150, 12))
    show(ms.empirical.occurrence_exposure(data, bands=5, by="sex").delta().life_table(ages=range(60, 81, 5)))
    show(ms.empirical.aalen_johansen(data, weights="weight").bootstrap(10, seed=1, n_jobs=1).life_table(ages=[60, 85]))
