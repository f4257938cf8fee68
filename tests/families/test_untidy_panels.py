"""Panels whose first visit is misread, whose moves are partly dated, or that are too small for their model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import lives, panel, people
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.r import run_r

pytestmark = only_warnings(EXTRAPOLATED, OPEN_INTERVAL)

ILLNESS_DEATH = ["well -> ill", "well -> dead", "ill -> dead"]
ESTIMATED = ms.Markov("1", misclassification=True, first_state="estimated")
GRADES = np.array([[-0.13, 0.12, 0, 0.01], [0.25, -0.44, 0.15, 0.04], [0, 0.2, -0.32, 0.12], [0, 0, 0, 0]])


def misread_visits(n, seed):
    """Yearly visits. Onset 0.08, death 0.02 and 0.15; 5% of the well and 15% of the ill are misread at every visit.

    10% of men and 30% of women are ill at the first, and one in ten is never seen again.
    """
    rng = np.random.default_rng(seed)
    female, onset, death = np.arange(n) % 2, rng.exponential(1 / 0.08, n), rng.exponential(1 / 0.02, n)
    onset[rng.random(n) < 0.1 + 0.2 * female] = 0
    death = np.where(onset < death, onset + rng.exponential(1 / 0.15, n), death)
    end = np.where(rng.random(n) < 0.1, 0, 5)
    person, time = np.nonzero(np.arange(6) <= np.minimum(death, end)[:, None])
    seems_ill = rng.random(len(person)) < np.where(time >= onset[person], 0.85, 0.05)
    dead = np.flatnonzero(death < end)
    visits = pd.DataFrame({"id": person, "age": time, "state": np.where(seems_ill, "ill", "well")})
    visits = pd.concat([visits, pd.DataFrame({"id": dead, "age": death[dead], "state": "dead"})])
    visits["state"] = pd.Categorical(visits["state"], ["well", "ill", "dead"], ordered=True)
    return visits.assign(age=(60 + visits["age"]).round(5), female=female[visits["id"]]).sort_values(["id", "age"])


def test_a_misread_first_state_gives_the_true_rates_and_prevalence():
    model = ms.MultistateModel(
        panel(misread_visits(6000, 1)), ESTIMATED, transitions=ILLNESS_DEATH, prevalence="female"
    )
    fit = model.fit().delta()
    assert not fit.warnings
    found = fit.coefficients()
    odds = np.array([0.05 / 0.95, 0.15 / 0.85, 1 / 9, 9 * 3 / 7])
    assert (np.abs(found["estimate"] - np.log([0.08, 0.02, 0.15, *odds])) < 3 * found["se"]).all()
    assert "at every visit" in str(fit.summary())
    years = fit.life_table({"female": 1}, ages=range(60, 111)).expectancy(60)
    everyone = rows(years, initial="all", state="well")
    assert value(everyone) == approx(0.7 / 0.1, abs=3 * value(everyone, "se"))


def test_a_misread_first_state_against_msm(tmp_path):
    visits = misread_visits(400, 2)
    visits = visits[visits.duplicated("id", keep=False)]
    expected = run_r(
        """fit <- msm::msm(state ~ age, id, data = d, deathexact = 3, est.initprobs = TRUE, initprobs = c(.8, .2, 0),
            qmatrix = rbind(c(0, .1, .02), c(0, 0, .1), 0), ematrix = rbind(c(0, .1, 0), c(.1, 0, 0), 0),
            control = list(reltol = 1e-14, fnscale = 1000, maxit = 1000), hessian = FALSE)
        c(fit$minus2loglik, msm::qmatrix.msm(fit, ci = "none")[c(4, 7, 8)])""",
        tmp_path,
        d=visits.assign(state=visits["state"].cat.codes + 1),
    )
    fit = ms.MultistateModel(panel(visits), ESTIMATED, transitions=ILLNESS_DEATH).fit()
    assert -2 * fit.loglik == approx(expected[0], abs=1e-5)
    assert_allclose(fit.coefficients()["ratio"][:3], expected[1:], rtol=1e-3)


def test_an_estimated_first_state_is_saved_resampled_and_counts_missing_values(tmp_path):
    visits = misread_visits(500, 3)
    visits["female"] = visits["female"].mask(visits["id"] < 20)
    fit = ms.MultistateModel(panel(visits), ESTIMATED, transitions=ILLNESS_DEATH, prevalence="female").fit()
    complete = ms.MultistateModel(panel(visits.dropna()), ESTIMATED, transitions=ILLNESS_DEATH, prevalence="female")
    assert fit.loglik == approx(complete.fit().loglik)
    assert "female" in str(fit.summary())
    fit = fit.bootstrap(10, seed=1)
    fit.save(tmp_path / "fit.mslt")
    tables = [
        own.life_table({"female": 0}, ages=[60, 70]).expectancy(60) for own in (fit, ms.load(tmp_path / "fit.mslt"))
    ]
    pd.testing.assert_frame_equal(*tables)
    with pytest.raises(ms.ModelError, match="first state"):
        fit.check_prevalence()


def test_the_rule_for_the_first_state_must_be_chosen():
    data = panel(misread_visits(200, 4))
    with pytest.warns(ms.MsltWarning, match="first state is taken as true"):
        unsaid = ms.MultistateModel(data, ms.Markov("1", misclassification=True), transitions=ILLNESS_DEATH).fit()
    said = ms.MultistateModel(
        data, ms.Markov("1", misclassification=True, first_state="true"), transitions=ILLNESS_DEATH
    )
    assert said.fit().loglik == unsaid.loglik
    assert not said.fit().warnings
    with pytest.raises(ms.ModelError, match="Give `misclassification` too"):
        ms.MultistateModel(data, ms.Markov("1", first_state="estimated"))


def test_an_impossible_record_under_misclassification_points_to_the_first_state():
    records = ["112", "123", "121", "233", "311"]
    visits = pd.DataFrame([(i, 60 + k, int(s)) for i, states in enumerate(records) for k, s in enumerate(states)])
    data = ms.Panel.from_long(
        visits.set_axis(["id", "age", "state"], axis=1), id="id", time="age", state="state", absorbing=[]
    )
    family = ms.Markov("1", misclassification=["1 -> 2", "2 -> 1", "2 -> 3", "3 -> 2"], first_state="true")
    with pytest.raises(ms.DataError, match="id 4 is 3 at 60.*first state is taken as true"):
        ms.MultistateModel(data, family, transitions=["1 -> 2", "2 -> 3"])


def graded_visits(n, seed):
    """Three grades with moves between neighbours only, seen every two years, so that some seem to jump."""
    rng = np.random.default_rng(seed)
    chances = expm(2 * GRADES).cumsum(axis=1)
    states = [rng.integers(3, size=n)]
    for _ in range(5):
        states.append((rng.random((n, 1)) > chances[states[-1]]).sum(axis=1))
    people = pd.DataFrame(rng.normal(size=(n, 2)), columns=["bmi", "wealth"]).assign(entry=rng.uniform(60, 80, n))
    wave, person = np.nonzero(np.vstack([np.ones(n), np.array(states[:-1]) < 3]))
    labels = np.array(["able", "mild", "severe", "dead"])[np.array(states)[wave, person]]
    visits = people.iloc[person].assign(id=person, state=labels, female=person % 2)
    return panel(visits.assign(age=visits["entry"] + 2 * wave), exact_death=False)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_panel_with_a_needless_jump_fits_and_bootstraps(seed):
    with pytest.warns(ms.MsltWarning, match="rate of .*'(severe -> able|able -> severe)'.*out of `transitions`"):
        fit = ms.MultistateModel(graded_visits(250, seed), "age + female + bmi + wealth").fit()
    assert "weak normal prior" in str(fit.summary())
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        fit = fit.bootstrap(12, seed=1)
    assert not any("failed" in str(warning.message) for warning in given)
    profile = {"female": 1, "bmi": 0, "wealth": 0}
    years = rows(
        fit.life_table(profile, ages=range(70, 81), closure="truncate").expectancy(70), initial="able", state="able"
    )
    living = GRADES[:3, :3]
    truth = np.linalg.solve(living, expm(10 * living) - np.eye(3))[0, 0]
    assert value(years) == approx(truth, abs=3.5 * value(years, "se"))


def test_a_score_given_as_the_state_is_refused_at_once():
    rng = np.random.default_rng(0)
    visits = pd.DataFrame({"id": np.repeat(range(120), 4), "age": np.tile([60, 62, 64, 66], 120)})
    data = ms.Panel.from_long(
        visits.assign(state=rng.integers(31, size=480)), id="id", time="age", state="state", absorbing=[]
    )
    with pytest.raises(ms.ModelError, match="coefficients for .* transitions among 31 states.*Group the states"):
        ms.MultistateModel(data, "age")


def test_deaths_dated_for_only_some_give_the_true_rate_and_the_expected_number():
    rng = np.random.default_rng(5)
    death, is_dated = rng.exponential(5, 5000), np.arange(5000) % 2
    person, wave = np.nonzero(np.array([0, 4, 8]) < death[:, None])
    dead = np.flatnonzero(death < 8)
    ends = np.where(is_dated, death, 4 * np.ceil(death / 4))[dead]
    visits = pd.DataFrame({"id": [*person, *dead], "age": 60 + np.append(4 * wave, ends)})
    visits = visits.assign(state=["alive"] * len(person) + ["dead"] * len(dead), dated=is_dated[visits["id"]])
    fit = ms.MultistateModel(panel(visits, exact_death="dated"), "1").fit()
    assert fit.params.item() == approx(np.log(0.2), abs=3 * fit.bse.item())
    assert fit.check_events()["expected"].sum() == approx(len(dead), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*follow")
def test_dated_entries_and_partly_dated_deaths_against_msm(tmp_path):
    """Nobody dies without a stroke here, so msm's `obstype` 3, which would allow unseen strokes, is the same model."""
    states = ["well", "frail", "stroke", "dead"]
    moves = [("well", "frail"), ("well", "stroke"), ("frail", "well"), ("frail", "stroke"), ("stroke", "dead")]
    truth = {move: (rate, 1e-6, {}) for move, rate in zip(moves, [0.2, 0.03, 0.25, 0.12, 0.2], strict=True)}
    rng = np.random.default_rng(6)
    spells = lives(people(300, rng), rng, years=8.5, truth=truth, states=states)
    waves = spells.merge(pd.DataFrame({"since": [0, 2, 4, 6, 8]}), how="cross").eval("age = entry + since")
    waves = waves.query("start <= age < stop").assign(state=lambda rows: rows["origin"], obstype=1)
    events = spells[spells["destination"].isin(states[2:])].query("stop < entry + 8")
    undated = (events["destination"] == "dead") & (events["id"] % 2 == 0)
    next_wave = events["entry"] + 2 * np.ceil((events["stop"] - events["entry"]) / 2)
    events = events.assign(
        age=events["stop"].mask(undated, next_wave), state=events["destination"], obstype=3 - 2 * undated
    )
    visits = pd.concat([waves, events])[["id", "age", "state", "obstype"]].round(6).sort_values(["id", "age"])
    expected = run_r(
        """q <- rbind(c(0, .2, .03, 0), c(.2, 0, .1, 0), c(0, 0, 0, .2), 0)
        fit <- msm::msm(state ~ age, id, data = d, obstype = obstype, qmatrix = q, hessian = FALSE,
            control = list(reltol = 1e-14, fnscale = 1000, maxit = 1000))
        c(fit$minus2loglik, t(msm::qmatrix.msm(fit, ci = "none"))[t(q) > 0])""",
        tmp_path,
        d=visits.assign(state=visits["state"].map(states.index) + 1),
    )
    data = panel(visits.assign(exact=1 * (visits["obstype"] == 3)), dated=["stroke"], exact_death="exact")
    fit = ms.MultistateModel(data, "1", transitions=moves).fit()
    assert -2 * fit.loglik == approx(expected[0], abs=1e-5)
    assert_allclose([np.exp(fit.params[(*move, "Intercept")]) for move in moves], expected[1:], rtol=1e-3)
