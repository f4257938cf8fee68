"""What every family must do, run on each of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msltreg as ms
from msltreg.inference.bootstrap import Bootstrap
from tests.builders import rows
from tests.cohorts import histories, panel, spell_frame, true_years, visit_frame, years
from tests.expected_warnings import NO_LATER_ONSETS, only_warnings

pytestmark = only_warnings(NO_LATER_ONSETS, "hidden_moves", "level_in_wide_bands")

FORMULA = "age + smoker"
FAMILIES = {
    "poisson": (FORMULA, "spells"),
    "poisson, unsplit": ("age + smoker + bmi", "spells"),
    "cox": (ms.Cox("smoker", bands=5), "spells"),
    "apportioned": (ms.Apportioned("age + smoker + sex", "smoker", bands=5), "spells"),
    "mixed": (
        {
            "healthy -> ill": ms.Logit(FORMULA, 0.5, link="cloglog"),
            "healthy -> dead": ms.Cox("smoker", bands=5),
            "ill -> healthy": ms.Known(0.12),
            "ill -> dead": "spline(age, knots=[60, 75, 95]) + smoker",
        },
        "spells",
    ),
    "logit": (ms.Logit(FORMULA, 2), "regular"),
    "logit, several steps": (ms.Logit(FORMULA, 1), "irregular"),
    "markov": (FORMULA, "irregular"),
}
SMOKERS, AGES = ms.grid(smoker=[0, 1]), (65, 75, 85)
SPELLS = spell_frame(700, 1)
FRAMES = {"spells": SPELLS, "regular": visit_frame(SPELLS, 1, jitter=0), "irregular": visit_frame(SPELLS, 1)}


class Case:
    def __init__(self, name):
        self.hazards, shape = FAMILIES[name]
        self.name, self.frame, self.build = name, FRAMES[shape], histories if shape == "spells" else panel
        self.fit = self.fitted(self.frame)

    def fitted(self, frame, engine="arrays", **options):
        data = list(map(self.build, frame)) if isinstance(frame, list) else self.build(frame)
        return ms.MultistateModel(data, self.hazards, **options).fit(engine=engine)

    def profiles(self):
        return SMOKERS.assign(bmi=27) if "unsplit" in self.name else SMOKERS

    def years(self, fit):
        return years(fit, self.profiles(), AGES)

    def table(self, fit, **options):
        return fit.life_table(self.profiles(), ages=AGES, closure=5.0, **options)


@pytest.fixture(scope="module", params=FAMILIES)
def case(request):
    return Case(request.param)


@pytest.fixture(scope="module")
def drawn(case):
    return case.fit.bootstrap(8, seed=3, n_jobs=1)


def test_gradients_and_scores_agree_with_finite_differences(case):
    rng = np.random.default_rng(0)
    for estimate in case.fit._imputations[0].solution.optima:
        joint, size = estimate.group, estimate.group.span.shape[1]
        weights = rng.poisson(1, (700, 1)).astype(float)
        likelihood, at = joint.likelihood(weights), rng.normal(0, 0.1, (1, size))
        slopes = [
            (likelihood.evaluate(at + h)[0] - likelihood.evaluate(at - h)[0])[0] / 2e-5 for h in 1e-5 * np.eye(size)
        ]
        assert_allclose(likelihood.evaluate(at)[1][0], slopes, rtol=1e-6, atol=1e-6)
        assert_allclose(joint.scores().sum(axis=0), 0, atol=1e-7)
        if not isinstance(case.hazards, ms.Cox | dict):  # a sum over people, so weights pass through to the scores
            assert_allclose(weights.T @ joint.scores(), likelihood.evaluate(0 * at)[1], atol=1e-7)


def test_row_order_and_the_scale_of_weights_change_nothing(case):
    expected = case.fitted(case.frame, weights="weight")
    found = case.fitted(
        case.frame.sample(frac=1, random_state=0).assign(weight=lambda f: 1000 * f["weight"]), weights="weight"
    )
    assert_frame_equal(found.coefficients(), expected.coefficients(), rtol=1e-6)
    assert_frame_equal(case.years(found.delta()), case.years(expected.delta()), rtol=1e-6)
    assert not np.allclose(expected.coefficients()["estimate"], case.fit.coefficients()["estimate"], atol=1e-3)


def test_a_replicate_is_the_fit_to_its_weights(case, drawn):
    counts = Bootstrap(case.fit._imputations[0].solution.prepared.sampling, 3).weights([4])[:, 0]
    direct = case.fitted(case.frame.assign(times=counts[case.frame["id"]]), weights="times")
    replicate = drawn._fitted.basis @ drawn._fitted.draws.parameters[5]
    assert_allclose(replicate, direct.coefficients()["estimate"], atol=1e-8, rtol=0)
    assert_allclose(
        rows(case.table(drawn).draws().expectancy(65), draw=5)["value"],
        case.table(direct).expectancy(65)["estimate"],
        atol=1e-7,
    )


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(case):
    n = 6 if (case.build is panel and "several" in case.name) or case.name == "markov" else 140
    one, two = (case.fit.bootstrap(n, seed=3, n_jobs=n_jobs)._fitted.draws.parameters for n_jobs in (1, 2))
    assert np.array_equal(one, two)


def test_delta_errors_agree_with_normal_draws(case):
    delta, normal = case.years(case.fit.delta()), case.years(case.fit.bootstrap(3000, seed=1, method="parametric"))
    assert_allclose(delta["se"], normal["se"], rtol=0.07)


@pytest.mark.slow
def test_sandwich_errors_agree_with_resampling(case):
    fit = case.fitted(case.frame, weights="weight")
    assert_allclose(case.years(fit.delta())["se"], case.years(fit.bootstrap(600, seed=1))["se"], rtol=0.12)


def test_every_indicator_has_intervals_on_a_contrast(case, drawn):
    gap = case.table(drawn, radix={"healthy": 0.8, "ill": 0.2}).contrast({"smoker": 0})
    frames = [
        getattr(gap, name)(65)
        for name in ["expectancy", "share", "years_sd", "episodes", "episode_length", "transitions"]
    ]
    frames += [gap.occupancy(65, at=75), gap.lifetime_risk("ill", 65), gap.onset_age("ill", 65), gap.person_years(75)]
    frames += [gap.prevalence().query("age > 65"), gap.unbroken_stay(65, at=75), gap.mean_wait(65, within=10)]
    for frame in frames:
        assert rows(frame, initial="all")["se"].max() > 0
        assert np.isfinite(rows(frame, initial="all")[["estimate", "se", "lower", "upper"]]).all(axis=None)


def test_a_saved_fit_gives_the_same_tables(case, drawn, tmp_path):
    drawn.save(tmp_path / "fit.mslt")
    loaded = ms.load(tmp_path / "fit.mslt")
    assert loaded.summary() == drawn.summary()
    for view in (lambda fit: fit, lambda fit: fit.delta(), lambda fit: fit.bootstrap(5, seed=1, method="parametric")):
        assert_frame_equal(case.table(view(loaded)).expectancy(), case.table(view(drawn)).expectancy())
    with pytest.raises(ms.ModelError, match="no person-level rows"):
        loaded.bootstrap(10)


def test_standardising_averages_the_tables(case):
    first = case.frame.drop_duplicates("id")
    found = years(case.fit, case.profiles().drop(columns="smoker")[:1], AGES, others="sample")["estimate"]
    share = first["smoker"].mean()
    assert_allclose(found, [1 - share, share] @ case.years(case.fit)["estimate"].to_numpy().reshape(2, 2))


def test_identical_imputations_change_nothing(case):
    pooled = case.fitted([case.frame, case.frame])
    assert_frame_equal(pooled.coefficients(), case.fit.coefficients(), rtol=1e-6)
    assert_frame_equal(case.years(pooled.delta()), case.years(case.fit.delta()), rtol=1e-6)


def test_a_survey_of_single_people_gives_errors_by_person(case):
    design = case.fitted(case.frame.assign(psu=case.frame["id"]), weights="weight", survey=ms.Survey(psu="psu"))
    by_person = case.fitted(case.frame, weights="weight")
    assert_allclose(
        case.years(design.delta())["se"], case.years(by_person.delta())["se"] * np.sqrt(700 / 699), rtol=1e-6
    )


def test_scenario_calibration_and_decomposition(case, drawn):
    rates = drawn.rates(case.profiles(), ages=AGES)
    national = pd.DataFrame({"age": range(60, 100), "mx": 0.05})
    alive = rows(
        rates.calibrate(national, rate="mx", shares=[1, 1]).life_table().draws().occupancy(at=85), initial="all"
    )
    assert_allclose(alive.query("state != 'dead'").groupby("draw")["value"].sum() / 2, np.exp(-1))
    cure = rates.scenario({"healthy -> ill": 0}).life_table(closure="truncate").contrast({"scenario": "baseline"})
    assert (rows(cure.expectancy(65), initial="healthy", state="healthy")["lower"] > 0).all()
    table = case.table(drawn)
    parts = rows(table.decompose({"smoker": 0}, 65), component="total").drop(columns=["band", "component"])
    assert_frame_equal(parts.reset_index(drop=True), table.contrast({"smoker": 0}).expectancy(65), atol=1e-9)


def test_a_true_model_passes_its_checks(case):
    events = case.fit.check_events(bands=[50, 75, 110])
    assert (np.abs(events["observed"] - events["expected"]) < 3.5 * np.sqrt(events["expected"])).all()
    shares = case.fit.check_prevalence(10).query("people > 100")
    assert (np.abs(shares["observed"] - shares["expected"]) < 3.5 * 0.5 / np.sqrt(shares["people"])).all()
    assert case.fit.check_markov()["p"].min() > 0.002


@pytest.mark.parametrize("name", ["poisson", "poisson, unsplit", "cox", "logit"])
def test_the_library_and_our_solver_agree(name):
    case = Case(name)
    library = case.fitted(case.frame, engine="library")
    assert_frame_equal(library.coefficients(), case.fit.coefficients(), rtol=1e-6)
    for fit in (library, case.fit):
        result = fit.results("ill -> dead")
        theirs = np.asarray(result.params_ if name == "cox" else result.params).T.ravel()
        ours = fit.coefficients().query("origin == 'ill'")
        assert_allclose(theirs, (ours if name == "logit" else rows(ours, destination="dead"))["estimate"], atol=1e-6)


@pytest.mark.parametrize(
    ("hazards", "as_panel"),
    [(FORMULA, False), (ms.Cox("smoker"), False), (ms.Logit(FORMULA, 1 / 12), True), (ms.Markov(FORMULA), True)],
    ids=["poisson", "cox", "monthly logit", "markov"],
)
def test_one_cohort_seen_exactly_or_at_waves_gives_the_truth(hazards, as_panel):
    spells = spell_frame(2500, 7)
    fit = ms.MultistateModel(panel(visit_frame(spells, 7)) if as_panel else histories(spells), hazards).fit()
    found = years(fit.delta(), SMOKERS, (65, 90))
    truth = np.concatenate([true_years({"smoker": smoker}, 65, 90) for smoker in (0, 1)])
    assert (np.abs(found["estimate"] - truth) < 3 * found["se"]).all()
    assert found["se"].max() < 0.45


@pytest.mark.parametrize("name", ["poisson", "cox", "logit", "logit, several steps", "markov"])
def test_a_penalty_and_a_shared_effect_hold_in_every_weighted_replicate(name):
    case, effects = Case(name), []
    family = (
        case.hazards
        if not isinstance(case.hazards, str)
        else {"poisson": ms.Poisson, "markov": ms.Markov}[name](FORMULA)
    )
    for penalty in (0, 50):
        case.hazards = replace(family, penalty=penalty)
        fit = case.fitted(
            case.frame, weights="weight", shared={"smoker": ["healthy -> dead", "ill -> dead"]}
        ).bootstrap(3, seed=1)
        at = rows(fit.coefficients(), term="smoker", destination="dead").index
        draws = (fit._fitted.draws.parameters @ fit._fitted.basis.T)[:, at]
        assert_allclose(draws[:, 0], draws[:, 1])
        effects.append(draws[0, 0])
    assert 0 < effects[1] / effects[0] < 0.9


@pytest.mark.parametrize("study", ["plain", "survey", "imputed", "loaded"])
def test_the_statsmodels_habits_agree_with_the_coefficients(case, study, tmp_path):
    fit, frame = case.fit, case.frame
    if study == "survey":
        design = frame.assign(psu=frame["id"] % 30, stratum=frame["id"] % 3)
        fit = case.fitted(design, weights="weight", survey=ms.Survey(strata="stratum", psu="psu"))
    elif study == "imputed":
        fit = case.fitted([frame, frame.assign(smoker=frame["smoker"].mask(frame["id"] < 50, 1))])
    elif study == "loaded":
        fit.save(tmp_path / "fit.mslt")
        fit = ms.load(tmp_path / "fit.mslt")
    listed = fit.coefficients()
    assert list(fit.params.index) == list(zip(listed["origin"], listed["destination"], listed["term"], strict=True))
    assert_allclose([fit.params, fit.bse, fit.pvalues], listed[["estimate", "se", "p"]].T)
    assert_allclose(np.exp(fit.conf_int()), listed[["lower", "upper"]])
    assert_allclose(np.sqrt(np.diag(fit.cov_params())), listed["se"])
    assert_frame_equal(fit.t_test("smoker"), rows(listed, term="smoker").reset_index(drop=True))
    profile = case.profiles()[1:]
    expected = fit.delta().rates(profile, ages=[75]).to_frame()
    assert_allclose(fit.predict(profile.assign(age=75.2))[["estimate", "se"]], expected[["estimate", "se"]])
