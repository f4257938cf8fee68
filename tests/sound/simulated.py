"""Analyses of simulated data under the model that made them, and of rates that are given."""

import numpy as np
import pandas as pd

import msltreg as ms
from tests.cohorts import TRUTH, histories, panel, spell_frame, split_rows, visit_frame
from tests.sound.registry import sound, usual

SMOKERS = ms.grid(smoker=[0, 1])
AGES = range(65, 111)
DAY = 1 / 365.25
ONE_WAY = {move: rate for move, rate in TRUTH.items() if move != ("ill", "healthy")}


def cohort(hazards, n=3000, seed=1, **options):
    return ms.MultistateModel(histories(spell_frame(n, seed)), hazards, **options).fit()


def visits(hazards, n=1200, seed=1, **options):
    return ms.MultistateModel(panel(visit_frame(spell_frame(n, seed), seed)), hazards, **options).fit()


def national():
    return ms.grid(age=range(120)).assign(mx=lambda rows: 0.025 * np.exp(0.095 * (rows["age"] - 70)))


def given_rates():
    return pd.concat(
        ms.grid(age=AGES, origin=origin, destination=destination).assign(
            rate=level * np.exp(slope * (np.array(AGES) + 0.5 - 70))
        )
        for (origin, destination), (level, slope, _) in TRUTH.items()
    )


def cycles(matrix, states, n):
    """The same transition matrix in each of `n` yearly cycles."""
    rows = [(states[i], states[j], p) for (i, j), p in np.ndenumerate(matrix)]
    frame = pd.DataFrame(rows, columns=["origin", "destination", "p"]).merge(ms.grid(age=range(n)), how="cross")
    return ms.Rates.from_probabilities(frame, end=n)


def trial(n=1500, seed=1):
    """The risk of relapse rises and then levels off, and death after it has a constant rate."""
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=n)
    relapse, direct = 5 * (rng.exponential(size=n) * 1.4**arm) ** (1 / 1.5), rng.exponential(30, n)
    death, end = np.where(relapse < direct, relapse + rng.exponential(2, n), direct), rng.uniform(5, 8, n)
    last = np.minimum(death, end)
    frame = pd.DataFrame({"exit": last, "died": death < end, "relapse": np.where(relapse < last, relapse, np.nan)})
    return ms.Histories.from_onsets(frame.assign(arm=arm), exit="exit", died="died", onsets={"relapse": "relapse"})


def hospital(n=2000, seed=1):
    """Days on a ward and in intensive care, until discharge or death, or else day 90."""
    rng = np.random.default_rng(seed)
    rates = pd.DataFrame([[0, 0.02, 0.1, 0.005], [0.12, 0, 0, 0.03]], columns=["ward", "icu", "home", "dead"])
    who, day, state, rows = np.arange(n), np.zeros(n), np.zeros(n, int), []
    while len(who):
        waits = rng.exponential(size=(len(who), 4)) / np.maximum(rates.to_numpy()[state], 1e-12)
        stop, to = day + waits.min(axis=1), waits.argmin(axis=1)
        moves = {"origin": rates.columns[state], "destination": rates.columns[to].where(stop < 90)}
        rows.append(pd.DataFrame({"id": who, "start": day, "stop": np.minimum(stop, 90), **moves}))
        who, day, state = (x[(to < 2) & (stop < 90)] for x in (who, stop, to))
    return histories(pd.concat(rows).assign(surgical=lambda stays: stays["id"] % 2), unit="days")


def counts(width):
    rows = split_rows(spell_frame(6000, 3)).assign(age=lambda rows: rows["age"] // width * width)
    keys = ["age", "smoker", "origin"]
    exposure = rows.groupby(keys, as_index=False)["exposure"].sum()
    frame = exposure.merge(pd.DataFrame(list(TRUTH), columns=["origin", "destination"]))
    events = rows.groupby([*keys, "destination"]).size().rename("events")
    frame = frame.join(events, on=[*keys, "destination"]).fillna({"events": 0})
    return ms.Counts.from_frame(
        frame, age="age", origin="origin", destination="destination", events="events", exposure="exposure", width=width
    )


def register(n=4000, seed=2):
    """Residents with calendar dates, followed for twelve years from the start of 2005."""
    spells = spell_frame(n, seed, truth=ONE_WAY)
    people = spells.groupby("id").agg(entry=("entry", "first"), last=("stop", "max"), sex=("sex", "first"))
    onset = spells.query("origin == 'ill'").groupby("id")["start"].min()
    onset = onset.where(onset > people["entry"][onset.index], onset - 3)

    def date(age):
        return pd.Timestamp("2005-01-01") + pd.to_timedelta(np.ceil((age - people["entry"]) / DAY), unit="D")

    died = people.index.isin(spells.query("destination == 'dead'")["id"])
    frame = people[["sex"]].assign(born=date(0), first=date(people["entry"]), last=date(people["last"]), died=died)
    return ms.Histories.from_onsets(
        frame.assign(onset=date(onset)), birth="born", entry="first", exit="last", died="died", onsets={"ill": "onset"}
    )


@sound
def cohort_with_recovery():
    fit = cohort("age + smoker").bootstrap(200, seed=1)
    table = fit.life_table(SMOKERS, ages=AGES)
    indicators = ["episodes", "episode_length", "years_sd", "death_age"]
    report = ms.Report(fit, table, ages=[65, 80], contrasts={"smoker": 0}, lifetime_risk="ill", indicators=indicators)
    return usual(table, 65, onset="ill"), report


@sound
def cohort_of_five_hundred():
    fit = cohort("age + smoker", n=500, seed=2).delta()
    table = fit.life_table(SMOKERS, ages=AGES)
    return usual(table, 65, onset="ill"), ms.Report(fit, table)


@sound
def cohort_cox():
    fit = cohort(ms.Cox("smoker + sex + bmi"), seed=3).delta()
    table = fit.life_table(SMOKERS, ages=AGES, others="mean")
    return usual(table, 65), ms.Report(fit, table)


@sound
def cohort_cox_at_event_times():
    fit = cohort(ms.Cox("smoker", bands="events"), n=1000).bootstrap(100, seed=1)
    return usual(fit.life_table(SMOKERS, ages=range(65, 91), closure="truncate"), 65, until=90)


@sound
def cohort_in_ten_countries():
    spells = spell_frame(5000, 4).assign(country=lambda rows: "c" + (rows["id"] % 10).astype(str))
    fit = ms.MultistateModel(histories(spells), "age", by="country").fit().delta()
    table = fit.life_table(ms.grid(country=["c0", "c1"]), ages=AGES)
    return usual(table, 65), ms.Report(fit, table)


@sound
def cohort_from_a_survey():
    spells = spell_frame(3000, 5).assign(psu=lambda rows: rows["id"] % 60, stratum=lambda rows: rows["id"] % 10)
    design = {"weights": "weight", "survey": ms.Survey("stratum", "psu")}
    fit = ms.MultistateModel(histories(spells), "age + smoker", prevalence="age", **design).fit().bootstrap(200, seed=1)
    table = fit.life_table(SMOKERS, ages=AGES)
    return usual(table, 65), ms.Report(fit, table)


@sound
def cohort_with_imputations():
    spells, rng = spell_frame(2000, 6), np.random.default_rng(1)
    drawn = [rng.normal(27, 4, 2000)[spells["id"]] for _ in range(5)]
    completed = [histories(spells.assign(bmi=spells["bmi"].where(spells["id"] % 5 > 0, bmi))) for bmi in drawn]
    fit = ms.MultistateModel(completed, "age + smoker + bmi").fit().delta()
    table = fit.life_table(SMOKERS.assign(bmi=27), ages=AGES)
    return usual(table, 65), ms.Report(fit, table)


@sound
def cohort_with_a_shared_slope():
    fit = cohort("age + smoker", shared={"smoker": ["healthy -> ill", "healthy -> dead"]}).delta()
    table = fit.life_table(SMOKERS, ages=AGES)
    table.years_lost_to("ill", 65)
    table.years_quantiles(65, states="total")
    return usual(table, 65)


@sound
def cohort_with_known_mortality():
    level, slope, _ = TRUTH["healthy", "dead"]
    known = ms.grid(age=range(120)).assign(rate=lambda rows: 1.2 * level * np.exp(slope * (rows["age"] - 69.5)))
    fit = cohort({"healthy -> ill": "age", "healthy -> dead": ms.Known(known), "ill": "age"}).delta()
    return usual(fit.life_table(ages=AGES), 65, onset="ill")


@sound
def cohort_calibrated():
    rates = cohort("age", prevalence="age").delta().rates(ages=AGES)
    return usual(rates.calibrate(national(), rate="mx").life_table(), 65, onset="ill")


@sound
def cohort_under_prevention():
    rates = cohort("age + smoker").delta().rates({"smoker": 1}, ages=AGES)
    table = rates.scenario({"healthy -> ill": 0.7}, name="prevention").life_table()
    return usual(table.contrast({"scenario": "baseline"}), 65, onset="ill")


@sound
def cohort_without_a_model():
    rates = ms.empirical.occurrence_exposure(histories(spell_frame(4000, 7)), bands=1).delta()
    return usual(rates.life_table(ages=range(65, 91), closure="truncate"), 65, until=90)


@sound
def cohort_aalen_johansen():
    return ms.empirical.aalen_johansen(histories(spell_frame(1500, 8))).time_in_state(65, 90)


@sound
def register_with_dates():
    fit = ms.MultistateModel(register(), "age + sex + period").fit().delta()
    table = fit.life_table(ms.grid(sex=["F", "M"], period=2010), ages=AGES)
    return usual(table, 65, onset="ill"), ms.Report(fit, table)


@sound
def register_projected():
    population = ms.grid(age=range(65, 100), state=["healthy", "ill"])
    population["people"] = (100 - population["age"]) * population["state"].map({"healthy": 80, "ill": 20})
    fit = ms.MultistateModel(register(), "age").fit().delta()
    totals = fit.project(population, years=range(2017, 2031), entrants=population.query("age == 65"), by=[])
    return totals.query("year == 2030")


@sound
def trial_cox():
    fit = ms.MultistateModel(trial(), ms.Cox("arm")).fit().delta()
    table = fit.life_table(ms.grid(arm=[0, 1]), ages=range(6), closure="truncate")
    return usual(table, 0, until=5, onset="relapse"), ms.Report(fit, table, contrasts={"arm": 0})


@sound
def trial_poisson():
    fit = ms.MultistateModel(trial(seed=2), {"healthy": "spline(age, df=3) + arm", "relapse": "arm"}).fit().delta()
    table = fit.life_table(ms.grid(arm=[0, 1]), ages=range(6), closure="truncate")
    return usual(table, 0, until=5, onset="relapse"), ms.Report(fit, table, contrasts={"arm": 0})


@sound
def trial_restricted_mean():
    fit = ms.MultistateModel(trial(seed=3), ms.Cox("arm")).fit().delta()
    return usual(fit.life_table(ms.grid(arm=[0, 1]), ages=range(7)), 0, until=5, onset="relapse")


@sound
def trial_with_scans():
    fit = ms.MultistateModel(trial(800, 4).to_panel(0.5), {"healthy": "age + arm", "relapse": "arm"}).fit().delta()
    table = fit.life_table(ms.grid(arm=[0, 1]), ages=range(6), closure="truncate")
    return usual(table, 0, until=5), ms.Report(fit, table)


@sound
def trial_aalen_johansen():
    return ms.empirical.aalen_johansen(trial(seed=5), by="arm").time_in_state(0, 5)


@sound
def hospital_first_month():
    fit = ms.MultistateModel(hospital(), "surgical").fit().delta()
    return usual(fit.life_table(ms.grid(surgical=[0, 1]), ages=[0, 1]), 0, until=30 * DAY, onset="icu")


@sound
def hospital_whole_stay():
    fit = ms.MultistateModel(hospital(seed=2), "1").fit().delta()
    table = fit.life_table(ages=np.arange(91) * DAY)
    table.lifetime_risk("dead", 0)
    return table.expectancy(0), ms.Report(fit, table)


@sound
def panel_markov():
    fit = visits("age + smoker", prevalence="age").delta()
    table = fit.life_table(SMOKERS, ages=AGES)
    return usual(table, 65, onset="ill"), ms.Report(fit, table, contrasts={"smoker": 0})


@sound
def panel_logit():
    fit = visits(ms.Logit("age + smoker", step=0.5), n=600, seed=2).delta()
    return usual(fit.life_table(SMOKERS, ages=AGES), 65)


@sound
def panel_in_six_countries():
    seen = visit_frame(spell_frame(1500, 3, years=6), 3, years=6)
    data = panel(seen.assign(country="c" + (seen["id"] % 6).astype(str)))
    fit = ms.MultistateModel(data, "age", by="country").fit().delta()
    table = fit.life_table({"country": "c0"}, ages=AGES)
    return usual(table, 65), ms.Report(fit, table)


@sound
def ageing_survey():
    data = ms.Panel.from_wide(
        ms.examples.ageing_survey(2500), id="pid", birth={"year": "rabyear", "month": "rabmonth"},
        times={"year": "r{w}iwy", "month": "r{w}iwm"}, death={"year": "radyear", "month": "radmonth"},
        covariates={"status": "r{w}iwstat", "adl": "r{w}adla"}, unknown={"alive": ["able", "disabled"]},
        states={"dead": "status in [5, 6]", "able": "adl == 0", "disabled": "adl >= 1", "alive": "status in [1, 4]"},
    )  # fmt: skip
    fit = ms.MultistateModel(data, "age + rasmoke", survey=ms.Survey("rastrat", "rapsu")).fit().delta()
    return usual(fit.life_table(ms.grid(rasmoke=[0, 1]), ages=AGES), 65, onset="disabled")


@sound
def counts_by_single_years():
    fit = ms.MultistateModel(counts(1), "age + smoker").fit().delta()
    table = fit.life_table(SMOKERS, ages=AGES)
    return usual(table, 65, onset="ill"), ms.Report(fit, table)


@sound
def counts_in_five_year_bands():
    fit = ms.MultistateModel(counts(5), "age + smoker").fit().bootstrap(200, seed=1, method="parametric")
    return usual(fit.life_table(SMOKERS, ages=AGES), 65)


@sound
def rates_from_a_paper():
    table = ms.Rates.from_frame(given_rates()).life_table()
    table.years_lost_to("ill", 65)
    table.expectancy(65, values={"healthy": 1, "ill": 0.7, "healthy -> ill": -0.1}, discount=0.03)
    return usual(table, 65, onset="ill")


@sound
def rates_of_a_passing_illness():
    moves = [("well", "acute", 0.05), ("well", "dead", 0.03), ("acute", "chronic", 24), ("acute", "dead", 3)]
    frame = pd.DataFrame([*moves, ("chronic", "dead", 0.1)], columns=["origin", "destination", "rate"])
    table = ms.Rates.from_frame(frame.merge(ms.grid(age=range(60, 111, 5)), how="cross")).life_table()
    table.years_lost_to("acute", 60)
    table.years_quantiles(60, states="total")
    return usual(table, 60, onset="chronic")


@sound
def probabilities_with_a_tunnel():
    matrix = [[0.9, 0.06, 0, 0.04], [0, 0, 0.85, 0.15], [0, 0, 0.88, 0.12]]
    table = cycles(matrix, ["well", "acute", "chronic", "dead"], 40).life_table(closure="truncate")
    table.expectancy(0, values={"well": 1, "acute": 0.5, "chronic": 0.8, "well -> acute": -0.1}, discount=0.035)
    table.episodes(0)
    return usual(table, 0, until=40, onset="acute")


@sound
def probabilities_of_progression():
    matrix = [[0.85, 0.12, 0.03], [0, 0.75, 0.25]]
    table = cycles(matrix, ["stable", "progressed", "dead"], 30).life_table(closure="truncate")
    return table.expectancy(0, values={"stable": 0.85, "progressed": 0.6}, discount=0.035)


@sound
def sullivan_from_a_survey():
    bands = ms.grid(age=range(65, 95, 5))
    bands["population"] = 30_000 * 0.75 ** np.arange(6)
    bands["deaths"] = (bands["population"] * 0.012 * 1.65 ** np.arange(6)).round()
    bands = bands.assign(prevalence=np.linspace(0.2, 0.6, 6), surveyed=400)
    return ms.sullivan(bands, deaths="deaths", population="population", sample_size="surveyed").query("age == 65")
