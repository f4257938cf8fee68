"""Cox(bands="events"): tables that are the product integral at the event times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import by_state, rows, value
from tests.cohorts import STATES, TRUTH, histories, spell_frame
from tests.r import run_r
from tests.study.studies import results_of

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning", "ignore:.*replicates are too few")

ROUNDED = spell_frame(500, 2).round({"start": 1, "stop": 1})  # for many ties
SPELLS = ROUNDED.groupby("id").filter(lambda own: (own["stop"] > own["start"]).all())
DATA = histories(SPELLS)
SMOKERS, AGES = ms.grid(smoker=[0, 1]), range(68, 86)


def fitted(formula="smoker", data=DATA, *, strata=None, **options):
    return ms.MultistateModel(data, ms.Cox(formula, bands="events", strata=strata), **options).fit(engine="arrays")


@pytest.fixture(scope="module")
def fit():
    return fitted()


def years(fit, profiles=SMOKERS, **options):
    return fit.life_table(profiles, ages=AGES, **options).expectancy(68)


def product_integral(times, jumps, first, last):
    """From healthy: the occupancy at `last`, and the years until then. `jumps` is [transition, time]."""
    now, lived, age = np.array([1.0, 0, 0]), np.zeros(3), first
    for time, own in zip(times, np.transpose(jumps), strict=True):
        if first < time <= last:
            step = np.zeros((3, 3))
            for (origin, destination), jump in zip(TRUTH, own, strict=True):
                step[STATES.index(origin), STATES.index(destination)] = jump
            lived += now * (time - age)
            now, age = now @ (np.eye(3) + step - np.diag(step.sum(axis=1))), time
    return now, lived + now * (last - age)


def test_covariates_strata_and_weights_against_survival(tmp_path):
    times = np.unique(SPELLS["stop"])
    jumps = run_r(
        """library(survival)
        lapply(seq_len(nrow(moves)), function(k) {
          s <- d[d$origin == moves$from[k], ]; s$y <- s$destination == moves$to[k]
          m <- coxph(Surv(start, stop, y) ~ smoker + strata(sex), s, weights = weight, model = TRUE, eps = 1e-11)
          curve <- survfit(m, data.frame(smoker = 1, sex = "M"), ctype = 1, se.fit = FALSE)
          diff(c(0, stepfun(curve$time, c(0, curve$cumhaz))(sort(unique(d$stop)))))
        })""",
        tmp_path,
        d=SPELLS,
        moves=pd.DataFrame(list(TRUTH), columns=["from", "to"]),
    )
    table = fitted(strata="sex", weights="weight").life_table({"smoker": 1, "sex": "M"}, ages=AGES)
    for first, last in [(68, 85), (70.03, 80.27)]:  # the second pair falls between event times
        occupancy, lived = product_integral(times, jumps, first, last)
        assert list(by_state(table.occupancy(first, at=last), initial="healthy").values()) == approx(occupancy)
        assert list(by_state(table.expectancy(first, until=last), initial="healthy").values())[:2] == approx(lived[:2])


def test_without_covariates_it_is_aalen_johansen_and_so_are_its_replicates():
    ours = fitted("1").bootstrap(20, seed=1, n_jobs=1).life_table(ages=AGES)
    theirs = ms.empirical.aalen_johansen(DATA).bootstrap(20, seed=1, n_jobs=1).life_table(ages=AGES)
    assert_frame_equal(ours.expectancy(70), theirs.expectancy(70), atol=1e-9)
    assert_frame_equal(ours.lifetime_risk("ill", 70), theirs.lifetime_risk("ill", 70), atol=1e-9)


def test_the_delta_method_gives_survival_its_closed_form_error():
    spells = SPELLS.groupby("id", as_index=False).agg(
        {"start": "min", "stop": "max", "destination": lambda x: x.iloc[-1]}
    )
    spells = spells.assign(origin="alive", destination=spells["destination"].where(spells["destination"] == "dead"))
    deaths = spells.query("destination == 'dead' and 68 < stop <= 85").groupby("stop").size()
    at_risk = np.array([((spells["start"] < time) & (spells["stop"] >= time)).sum() for time in deaths.index])
    survival = np.prod(1 - deaths / at_risk)
    table = fitted("1", histories(spells)).delta().life_table(ages=AGES)
    found = rows(table.occupancy(68, at=85), initial="alive", state="alive").iloc[0]
    assert found["estimate"] == approx(survival)
    assert found["se"] == approx(survival * np.sqrt(np.sum(deaths / (at_risk - deaths) ** 2)), rel=1e-4)


def test_every_kind_of_interval_agrees_on_a_contrast(fit):
    drawn = [fit.delta(), fit.bootstrap(400, seed=1, n_jobs=1), fit.bootstrap(400, seed=1, method="parametric")]
    gaps = [own.life_table(SMOKERS, ages=AGES).contrast({"smoker": 0}).expectancy(68) for own in drawn]
    errors = [rows(gap, initial="healthy", state="healthy")["se"].item() for gap in gaps]
    assert errors[1:] == approx([errors[0]] * 2, rel=0.12)  # three Monte Carlo errors


def test_standardised_years_are_the_mean_of_the_profiles(fit):
    each = rows(years(fit), initial="healthy", state="healthy")["estimate"]
    share = SPELLS.drop_duplicates("id")["smoker"].mean()
    found = value(years(fit, None, others="sample"), initial="healthy", state="healthy")
    assert found == approx(np.average(each, weights=[1 - share, share]))


def test_separate_fits_imputations_and_a_changing_covariate(fit):
    men = fitted(data=histories(SPELLS.query("sex == 'M'")))
    assert_allclose(years(fitted(by="sex"), SMOKERS.assign(sex="M"))["estimate"], years(men)["estimate"], atol=1e-7)
    assert_allclose(years(fitted(data=[DATA, DATA]).delta())["estimate"], years(fit)["estimate"], atol=1e-9)
    quitting = fit.life_table({"smoker": ms.by_age({68: 1, 75: 0})}, ages=AGES)
    for smoker, first, last in [(1, 68, 75), (0, 75, 85)]:
        expected = fit.life_table({"smoker": smoker}, ages=AGES).expectancy(first, until=last)
        assert by_state(quitting.expectancy(first, until=last), initial="ill") == approx(
            by_state(expected, initial="ill")
        )


def test_checks_of_the_fit_are_those_of_the_default_bands():
    events, banded = (ms.MultistateModel(DATA, ms.Cox("smoker + smoker:age", bands=b)).fit() for b in ("events", 1))
    assert_frame_equal(events.coefficients(), banded.coefficients())
    assert_frame_equal(events.check_events(), banded.check_events())
    assert_frame_equal(events.check_markov(), banded.check_markov())
    assert_allclose(years(events)["estimate"], years(banded, closure="truncate")["estimate"], atol=0.15)


def test_a_saved_fit_gives_the_same_table(fit, tmp_path):
    drawn = fit.bootstrap(10, seed=1, n_jobs=1)
    drawn.save(tmp_path / "fit.mslt")
    assert_frame_equal(years(ms.load(tmp_path / "fit.mslt")), years(drawn))


def test_jumps_above_one_empty_the_state_with_a_warning():
    risky = histories(SPELLS.assign(risk=SPELLS["smoker"] + SPELLS["bmi"] / 100))
    with pytest.warns(ms.MsltWarning) as told:
        occupancy = fitted("risk", risky).life_table({"risk": 12}, ages=AGES).occupancy(68)
    assert any("add up to more than 1" in str(warning.message) for warning in told)
    assert occupancy["estimate"].min() >= 0
    assert_allclose(occupancy.groupby(["initial", "age"], observed=True)["estimate"].sum(), 1)


def test_ages_with_nobody_at_risk_are_warned_of(fit):
    with pytest.warns(ms.MsltWarning) as told:
        fit.life_table(SMOKERS, ages=range(55, 86)).expectancy(55)
    assert any("Few or none are at risk" in str(warning.message) for warning in told)


def test_indicators_against_lives_simulated_from_the_jumps(fit):
    rates = fit.rates({"smoker": 1}, ages=AGES)
    table, lives = rates.life_table(), ms.simulate(rates, n=200_000, seed=1).to_frame()
    ill = (lives["stop"] - lives["start"]).where(lives["origin"] == "ill", 0).groupby(lives["id"]).sum()
    onsets = lives[lives["destination"] == "ill"].groupby("id")["stop"].min()
    lost = 85 - lives.groupby("id")["stop"].max()
    for frame, state, expected in [
        (table.expectancy(68), "ill", ill.mean()),
        (table.years_sd(68), "ill", ill.std()),
        (table.onset_age("ill", 68), "ill", onsets.mean()),
        (table.years_lost(68, until=85), "dead", lost.mean()),
    ]:
        assert value(frame, initial="healthy", state=state) == approx(expected, abs=0.045)  # four errors
    assert value(table.onset_quantiles("ill", 68, q=0.5), initial="healthy") == approx(onsets.median(), abs=0.21)
    assert value(table.years_quantiles(68, q=0.75), initial="healthy", state="ill") == approx(
        ill.quantile(0.75), abs=0.21
    )


def test_a_projection_follows_the_table(fit):
    people = pd.DataFrame({"age": [70], "state": "healthy", "people": 100, "smoker": 1})
    found = rows(fit.project(people, years=[2020, 2025]), year=2025, state="ill")["estimate"].max()
    expected = fit.life_table({"smoker": 1}, ages=AGES).occupancy(70, at=75)
    assert found == approx(100 * value(expected, initial="healthy", state="ill"))


def test_from_the_study_file(fit, tmp_path):
    SPELLS.to_csv(tmp_path / "spells.csv", index=False)
    columns = "".join(f'{name} = "{name}"\n' for name in ("id", "start", "stop", "origin", "destination"))
    (tmp_path / "study.toml").write_text(
        f'[data]\nfile = "spells.csv"\nshape = "spells"\n{columns}'
        '[model]\nhazards = { family = "cox", formula = "smoker", bands = "events" }\n'
        "[table]\nages = [68, 85]\nprofiles = { smoker = [0, 1] }\n"
    )
    assert_allclose(results_of(tmp_path / "study.toml").table.expectancy(68)["estimate"], years(fit)["estimate"])


NATIONAL = pd.DataFrame({"age": range(60, 100), "qx": 0.03})
MIXED = dict.fromkeys(TRUTH, ms.Cox(bands="events")) | {("ill", "dead"): "age"}


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda fit: ms.Cox(bands="event"), "or 'events'"),
        (lambda fit: ms.Cox(bands="events", clock="duration"), "do not depend on `duration`"),
        (lambda fit: ms.Cox(bands="events", tail_from=90), "has no tail"),
        (lambda fit: ms.Apportioned(ms.Cox("smoker", bands="events"), "smoker"), "only the hazard ratios"),
        (lambda fit: ms.MultistateModel(DATA, MIXED).fit().life_table(ages=AGES), "every transition, or to none"),
        (lambda fit: fit.life_table(SMOKERS, ages=range(68, 111)), "nothing is known after follow-up ends"),
        (lambda fit: years(fit, closure="open"), "no rates at the last age"),
        (lambda fit: years(fit, timing="mid"), "Leave out `timing`"),
        (lambda fit: years(fit, radix="stable"), "only jumps"),
        (lambda fit: ms.simulate(fit.rates(SMOKERS, ages=AGES), exit=90), "no rates after the last age"),
        (lambda fit: fit.predict(SMOKERS.assign(age=70)), "no rate at a single age"),
        (lambda fit: fit.rates(SMOKERS, ages=AGES).calibrate(NATIONAL), "die only at the event times"),
    ],
)
def test_what_needs_rates_is_refused_with_the_reason(fit, call, reason):
    with pytest.raises(ms.ModelError, match=reason):
        call(fit)
