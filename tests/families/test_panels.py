import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm

import msltreg as ms
from msltreg.families.panel import paths
from tests.builders import by_state, rows, value
from tests.cohorts import TRUTH, histories, lives, panel, people, spell_frame, terms_of, visit_frame
from tests.expected_warnings import only_warnings
from tests.r import run_r
from tests.reference import datasets
from tests.reference.agreement import Against
from tests.shared import reference, shared_csv

pytestmark = only_warnings("column_named_age", "deaths_dated_to_waves", "markov_bands_idle", "unequal_follow_up")

VISITS = visit_frame(spell_frame(400, 6), 6)
MISREADINGS = ["1 -> 2", "2 -> 1", "2 -> 3", "3 -> 2"]
CAV = Against("`msm`, heart transplants, six models")


def cav_fit(model, hazards, frame=None, **options):
    expected = reference("cav_markov")[model]
    data = ms.Panel.from_long(
        datasets.cav() if frame is None else frame, id="PTNUM", time="years", state="state", absorbing=[4], **options
    )
    fit = ms.MultistateModel(data, hazards, transitions=expected["transitions"]).fit()
    CAV("−2 log-likelihood", -2 * fit.loglik, expected["minus_2_loglik"], abs=1e-5)
    rates = rows(fit.coefficients(), term="Intercept")
    if "rate" in expected:  # msm's optimiser stops at about 1e-3
        CAV("rates", rates["ratio"], expected["rate"], rel=1e-3)
    if "se_rate" in expected:
        CAV("their standard errors", rates["ratio"] * rates["se"], expected["se_rate"], rel=1e-3)
    return fit, expected


@pytest.mark.reference
def test_cav_constant_rates_with_and_without_exact_deaths():
    fit, expected = cav_fit("constant", "1")
    with pytest.warns(ms.MsltWarning):
        years = fit.life_table(ages=[0, 20]).expectancy(0)
    assert list(by_state(years, initial=1).values())[:3] == approx(expected["years_from_state_1"], rel=1e-4)
    cav_fit("death_time_not_exact", "1", exact_death=False)


@pytest.mark.reference
def test_cav_covariate_and_change_point():
    fit, expected = cav_fit("donor_age", "I(dage - 30)")
    assert_allclose(rows(fit.coefficients(), term="I(dage - 30)")["estimate"], expected["log_hazard_ratio"], atol=1e-5)
    fit, expected = cav_fit("rates_change_at_5", ms.Markov("C(age)", bands=[0, 5, 20]))
    rates = fit.rates(ages=[0, 5]).to_frame()["estimate"]
    CAV("rates", rates, expected["rate_before"] + expected["rate_after"], rel=1e-3)


@pytest.mark.reference
def test_cav_unknown_and_misclassified_states():
    cav = datasets.cav()
    hidden = (cav["PTNUM"] % 5 == 0) & cav["state"].isin([2, 3]) & cav["PTNUM"].duplicated()
    cav_fit("unknown_states", "1", cav.assign(state=cav["state"].mask(hidden, 99)), unknown={99: [2, 3]})
    fit, expected = cav_fit("misclassified", ms.Markov("1", misclassification=MISREADINGS, first_state="true"))
    assert_allclose(fit.misclassification(), expected["observed_given_true"], atol=1e-5)


@pytest.mark.parametrize(("variant", "bands"), [("bands_of_one_year", 1), ("age_fixed_at_each_visit", None)])
@pytest.mark.reference
def test_paquid(variant, bands):
    expected, check = reference("paquid_markov")[variant], Against("`msm`, PAQUID, age advancing or held †")
    data = panel(shared_csv("paquid"), unknown={"alive": ["healthy", "dementia"]})
    fit = ms.MultistateModel(data, ms.Markov("age + sex + schooling", bands)).fit()
    check("−2 log-likelihood", -2 * fit.loglik, expected["minus_2_loglik"], abs=1e-5)
    for transition, coefficients, errors in zip(
        expected["transitions"], expected["coef"], expected["se_without_intercept"], strict=True
    ):
        found = terms_of(fit, transition).loc[expected["terms"]]
        check("coefficients", found["estimate"], coefficients, abs=1e-3)
        assert_allclose(found["se"][1:], errors, rtol=1e-3)
    for own in expected["years"]:
        found = fit.life_table(own["profile"], ages=range(70, 111)).expectancy(70).query("state != 'total'")
        for initial, years in own["at_70"].items():
            check("expectancies", by_state(found, initial=initial), years, abs=1e-3)


@pytest.mark.parametrize("engine", ["library", "arrays"])
@pytest.mark.parametrize(("name", "absorbing"), [("glhs_yearly", []), ("mgus2_yearly", ["dead"])])
@pytest.mark.reference
def test_logit_against_r(name, absorbing, engine):
    expected = reference(f"{name}_logit")["models"]
    frame, label = (datasets.mgus2_yearly(), "MGUS") if name == "mgus2_yearly" else (shared_csv(name), "GLHS †")
    check = Against(f"`multinom`, {label}")
    data = ms.Panel.from_long(frame, id="id", time="age", state="state", absorbing=absorbing)
    fit = ms.MultistateModel(data, ms.Logit("age + sex")).fit(engine=engine)
    assert fit.loglik == approx(sum(own["loglik"] for own in expected.values()), abs=1e-5)
    for origin, own in expected.items():
        for destination, coefficients, errors in zip(np.atleast_1d(own["to"]), own["coef"], own["se"], strict=True):
            found = terms_of(fit, f"{origin} -> {destination}").loc[own["terms"]]
            check("coefficients", found["estimate"], coefficients, abs=1e-6)
            check("standard errors", found["se"], errors, rel=1e-4)


def test_weighted_multinomial_against_nnet(tmp_path):
    visits = visit_frame(spell_frame(400, 6), 6, jitter=0)
    pairs = visits.assign(to=visits.groupby("id")["state"].shift(-1)).dropna(subset="to").query("state == 'ill'")
    r = run_r(
        """fit <- nnet::multinom(factor(to, c("ill", "healthy", "dead")) ~ I(age - 75) + smoker, d, weights = weight,
                                 reltol = 1e-15, maxit = 1000, trace = FALSE)
        c(t(coef(fit)))""",
        tmp_path,
        d=pairs,
    )
    fit = ms.MultistateModel(panel(visits), ms.Logit("I(age - 75) + smoker", 2), weights="weight").fit()
    assert_allclose(rows(fit.coefficients(), origin="ill")["estimate"], r, atol=1e-5)


def plain_loglik(visits, fit, step=None):
    """The likelihood of `age + smoker`, one gap at a time, as the docs state it."""
    beta = fit.coefficients()["estimate"].to_numpy().reshape(4, 3)
    where, total = tuple(np.array([[fit.states.index(state) for state in pair] for pair in fit.transitions]).T), 0

    def matrix(age, smoker):
        values = np.zeros((3, 3))
        values[where] = np.exp(beta @ [1, age, smoker])
        return (
            (values + np.eye(3)) / (1 + values.sum(axis=1, keepdims=True))
            if step
            else values - np.diag(values.sum(axis=1))
        )

    for this, then in zip(visits.itertuples(), visits[1:].itertuples(), strict=False):
        if this.id == then.id:
            vector, dies = np.eye(3)[fit.states.index(this.state)], then.state == "dead"
            end, edges = then.age, np.append(this.age, np.arange(np.floor(this.age) + 1, then.age))
            if step:
                steps = (then.age - this.age) / step
                steps = round(steps) if steps > 0.5 and abs(steps - round(steps)) < 0.005 else steps
                end, edges = this.age + steps * step, this.age + step * np.arange(np.ceil(steps))
            for start, stop in zip(edges, [*edges[1:], end], strict=True):
                m = matrix(start if step else np.floor(start) + 0.5, this.smoker)
                before, part = vector, (stop - start) / (step or 1)
                vector = vector @ ((1 - part) * np.eye(3) + part * m if step else expm(m * part))
            total += np.log(
                (before if step else vector)[:2] @ m[:2, 2] if dies else vector[fit.states.index(then.state)]
            )
    return total


@pytest.mark.parametrize("step", [None, 0.75])
def test_the_likelihood_is_the_stated_one(step, monkeypatch):
    visits = VISITS
    hazards = ms.Logit("age + smoker", step) if step else "age + smoker"
    fit = ms.MultistateModel(panel(visits), hazards).fit()
    assert fit.loglik == approx(plain_loglik(visits, fit, step), abs=1e-6)
    monkeypatch.setattr(paths, "_MOST_PATHS", 100)
    assert ms.MultistateModel(panel(visits), hazards).fit().loglik == approx(fit.loglik, abs=1e-7)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_binary_logit_and_its_rate(link):
    visits = visit_frame(
        spell_frame(400, 6, truth={("healthy", "dead"): (0.03, 0.09, {})}, ill_at_entry=0), 6, jitter=0
    )
    fit = ms.MultistateModel(panel(visits), {"healthy -> dead": ms.Logit("age", 2, link=link)}).fit(engine="arrays")
    pairs = visits.assign(dies=visits["state"].eq("dead").shift(-1))[visits.duplicated("id", keep="last")].astype(
        {"dies": float}
    )
    family = sm.families.Binomial(sm.families.links.Logit() if link == "logit" else sm.families.links.CLogLog())
    expected = smf.glm("dies ~ age", pairs, family=family).fit(tol=1e-12)
    assert_allclose(fit.coefficients()[["estimate", "se"]], np.c_[expected.params, expected.bse], rtol=1e-6)
    assert_allclose(fit.results("healthy -> dead").params, expected.params, rtol=1e-6)
    p = expected.predict(pd.DataFrame({"age": [71, 73]}))
    assert_allclose(fit.rates(ages=[71, 73]).to_frame()["estimate"], -np.log(1 - p) / 2, rtol=1e-6)


def test_known_rates_enter_the_panels_likelihood():
    free = ms.MultistateModel(panel(VISITS), "age + smoker").fit()
    known = ms.Known(free.rates(ms.grid(smoker=[0, 1]), ages=range(55, 105)))
    fit = ms.MultistateModel(
        panel(VISITS), dict.fromkeys(free.transitions, "age + smoker") | {("ill", "dead"): known}
    ).fit()
    assert fit.loglik == approx(free.loglik)
    assert_allclose(fit.coefficients()["estimate"], free.coefficients()["estimate"][:9], atol=1e-6)


def test_a_shared_effect_in_a_panel():
    free, tied = (
        ms.MultistateModel(panel(VISITS), "age", shared=s).fit()
        for s in (None, {"age": ["healthy -> dead", "ill -> dead"]})
    )
    slopes = rows(tied.coefficients(), destination="dead", term="age")["estimate"]
    assert slopes.iloc[0] == approx(slopes.iloc[1])
    assert value(free.lr_test(tied), "statistic") == approx(value(free.wald_test(tied), "statistic"), rel=0.3, abs=0.1)


def staged(n, stages, seed, skips=()):
    states = [f"s{k}" for k in range(stages)] + ["dead"]
    truth = {(a, b): (0.25, 0.02, {}) for a, b in itertools.pairwise(states)}
    truth |= {(a, "dead"): (0.03 + 0.01 * k, 0.05, {}) for k, a in enumerate(states[:-1])} | dict.fromkeys(
        skips, (0.08, 0.02, {})
    )
    rng = np.random.default_rng(seed)
    return visit_frame(lives(people(n, rng), rng, truth=truth, states=states), seed, gap=1), truth


def test_four_states_with_raw_age_and_calendar_year_converge():
    visits, truth = staged(300, 3, 1)
    fit = ms.MultistateModel(
        panel(visits.assign(year=1990 + visits["id"] % 20)), "age + year", transitions=list(truth)
    ).fit()
    assert (rows(fit.coefficients(), term="year")["p"] > 0.001).all()
    assert not fit.warnings


@pytest.mark.slow
def test_nine_states_and_twenty_transitions_in_bounded_memory():
    import tracemalloc

    visits, truth = staged(20000, 8, 2, skips=[(f"s{k}", f"s{k + 2}") for k in range(5)])
    data = panel(visits)
    tracemalloc.start()
    fit = ms.MultistateModel(data, "age", transitions=list(truth)).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    slopes = rows(fit.coefficients(), term="age")
    assert len(slopes) == 20
    assert (np.abs(slopes["estimate"] - [slope for _, slope, _ in truth.values()]) < 4 * slopes["se"]).all()
    assert peak < 600e6


@pytest.mark.parametrize("hazards", ["smoker", ms.Logit("smoker", 2), ms.Logit("smoker", 1)])
def test_a_level_that_never_makes_a_rare_move(hazards):
    visits = visit_frame(spell_frame(400, 8, years=4), 8, years=4, jitter=0)
    recovers = (
        (visits["state"].eq("healthy") & visits.groupby("id")["state"].shift().eq("ill"))
        .groupby(visits["id"])
        .transform("any")
    )
    with pytest.warns(ms.MsltWarning, match=r"'ill -> healthy', 'smoker' cannot.*by smoker, \d+ for 0, 0 for 1"):
        fit = ms.MultistateModel(panel(visits[~(recovers & (visits["smoker"] == 1))]), hazards, weights="weight").fit()
    term = rows(fit.coefficients(), destination="healthy", term="smoker")
    assert value(term) == -np.inf
    assert np.isnan(value(term, "p"))
    assert np.isfinite(fit.coefficients().drop(term.index)["se"]).all()


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_every_rate_and_misreading_free_is_not_identified(jitter):
    rng = np.random.default_rng(1)
    first = rng.integers(3, size=400)
    second = np.where(rng.random(400) < 0.6, first, rng.integers(3, size=400))
    visits = pd.DataFrame(
        {
            "id": np.tile(range(400), 2),
            "state": [*first, *second],
            "age": [*np.full(400, 70), *(72 + jitter * rng.uniform(-1, 1, 400))],
        }
    )
    model = ms.MultistateModel(
        ms.Panel.from_long(visits, id="id", time="age", state="state", absorbing=[]),
        ms.Markov("1", misclassification=True, first_state="true"),
    )
    if jitter:  # the spread of the gaps identifies them in principle, and the estimates run to the boundary
        with pytest.warns(ms.MsltWarning, match="cannot be estimated"):
            model.fit()
    else:
        with pytest.raises(ms.ModelError, match="cannot identify.*misread.*more iterations will not help"):
            model.fit()


def test_a_skipped_stage_is_fine_in_a_panel_and_an_error_in_histories():
    allowed = ["healthy -> ill", "ill -> dead"]
    progressive = {("healthy", "ill"): (0.1, 0.01, {}), ("ill", "dead"): (0.5, 0.01, {})}
    data = panel(visit_frame(spell_frame(200, 1, truth=progressive), 1))
    assert ("healthy", "dead") in data.transitions
    assert ms.MultistateModel(data, "1", transitions=allowed).fit().coefficients()["se"].max() < 0.2
    with pytest.raises(ms.DataError, match=r"does not allow: .* at age [\d.]+ \(id \d+\)"):
        ms.MultistateModel(histories(spell_frame(50, 1)), "1", transitions=allowed)


@pytest.mark.parametrize("hazards", ["1", ms.Logit("1", 0.5)])
def test_an_impossible_record_stops_before_fitting(hazards):
    with pytest.raises(
        ms.DataError, match=r"impossible when the only moves are.*id \d+ is 'ill' at [\d.]+, then 'healthy'"
    ):
        ms.MultistateModel(panel(VISITS), hazards, transitions=["healthy -> ill", "healthy -> dead", "ill -> dead"])


def test_a_long_path_does_not_underflow():
    rng = np.random.default_rng(0)
    true = (rng.random((4, 1500)) < 0.2).cumsum(axis=1) % 2
    seen = np.where(rng.random(true.shape) < 0.1, 1 - true, true)
    visits = pd.DataFrame(
        {"id": np.repeat(range(4), 1500), "age": np.tile(np.arange(1500) / 20, 4), "state": seen.ravel()}
    )
    data = ms.Panel.from_long(visits, id="id", time="age", state="state", absorbing=[])
    fit = ms.MultistateModel(data, ms.Markov("1", misclassification=True, first_state="true")).fit()
    assert fit.loglik < -4 * 745  # each path's likelihood is below the smallest float
    assert_allclose(fit.misclassification(), [[0.9, 0.1], [0.1, 0.9]], atol=0.04)


@pytest.mark.parametrize(
    ("hazards", "message"),
    [
        ("duration", "does not show when stays begin"),
        ({"healthy": ms.Markov("1"), "ill": ms.Markov("1", None)}, "same `bands`"),
        ({"healthy": "1", "ill": ms.Logit("1")}, "must be Markov or Known"),
        ({"healthy": ms.Logit("1"), "ill": ms.Logit("1", 2)}, "one `step`"),
        (dict.fromkeys(panel(VISITS).transitions, ms.Logit("1")), "at most one step apart"),
        (ms.Poisson("1"), "only at visits"),
    ],
)
def test_refusals(hazards, message):
    with pytest.raises(ms.ModelError, match=message):
        ms.MultistateModel(panel(VISITS), hazards)


def test_a_binary_logit_of_a_panel_warns_where_other_exits_are_common():
    data = panel(visit_frame(spell_frame(400, 6), 6, jitter=0))
    with pytest.warns(ms.MsltWarning, match="may understate the rate of 'ill -> healthy'"):
        ms.MultistateModel(data, dict.fromkeys(data.transitions, ms.Logit("1", 2)))


def test_gaps_are_cut_at_the_new_year():
    rng = np.random.default_rng(0)
    born, wait = rng.uniform(1930, 1940, 3000), rng.exponential(size=3000)
    death = np.interp(
        wait, [0, 0.15, 0.45, 0.6, 100], [2008.5, 2010, 2011, 2012.5, 3000]
    )  # 0.1 a year, and 0.3 in 2010
    last = pd.DataFrame(
        {
            "id": range(3000),
            "born": born,
            "age": np.minimum(death, 2012.5),
            "state": np.where(death < 2012.5, "dead", "alive"),
        }
    )
    data = panel(pd.concat([last.assign(age=2008.5, state="alive"), last]), birth="born")
    fit = ms.MultistateModel(data, ms.Markov("I(period == 2010)", bands=5)).fit()
    in_2010 = np.clip(last["age"], 2010, 2011) - 2010
    expected = ((death > 2010) & (death < 2011)).sum() / in_2010.sum()
    assert value(fit.rates({"period": 2010}, ages=[70]).to_frame()) == approx(expected, rel=1e-6)
    with pytest.warns(ms.MsltWarning, match="period = 1800, outside"):
        fit.rates({"period": 1800}, ages=[70])


def test_a_binary_model_of_histories_finds_a_fast_rate_with_long_steps():
    truth = {("healthy", "ill"): (0.3, 1e-4, {}), ("ill", "dead"): (1.0, 1e-4, {})}
    data = histories(spell_frame(3000, 1, truth=truth, years=30))
    with pytest.warns(ms.MsltWarning, match="leave 'ill' too fast for 2-year steps"):
        model = ms.MultistateModel(data, dict.fromkeys(truth, ms.Logit("1", 2)))
    rates = model.fit().delta().rates(ages=[70]).to_frame()
    assert (np.abs(rates["estimate"] - [0.3, 1]) < 3 * rates["se"]).all()


def test_leaving_out_visits_without_a_change_spoils_the_checks_and_not_the_fit():
    visits = visit_frame(
        spell_frame(400, 6, truth={pair: own for pair, own in TRUTH.items() if pair[1] != "healthy"}), 6
    )
    around = [visits.groupby("id")["state"].shift(n) == visits["state"] for n in (1, -1)]
    whole, thinned = (ms.MultistateModel(panel(own), "age").fit() for own in (visits, visits[~(around[0] & around[1])]))
    assert_allclose(thinned.coefficients()["estimate"], whole.coefficients()["estimate"], rtol=1e-6)
    with pytest.warns(ms.MsltWarning, match="three visits in a row"):
        thinned.check_events()
