"""Population values: a random sample of a nation gives the nation's, under calibration and standardisation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from tests.builders import rows, value

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

AGES = range(65, 101)


def gompertz_age(rng, start, level, slope):
    return 60 + np.log(np.exp(slope * (start - 60)) + slope * rng.exponential(size=len(start)) / level) / slope


def lives(rng, start, ratios):
    """Ages at onset and at death, with a ratio for each of the three moves."""
    onset, direct = gompertz_age(rng, start, 0.02 * ratios[0], 0.06), gompertz_age(rng, start, 0.008 * ratios[1], 0.1)
    ill = onset < direct
    return np.where(ill, onset, np.nan), np.where(ill, gompertz_age(rng, onset, 0.03 * ratios[2], 0.07), direct)


def followed(frame, entry, years=10):
    frame = frame.assign(
        entry=entry, exit=np.minimum(frame["death"], entry + years), died=frame["death"] < entry + years
    )
    frame = frame.query("death > entry").drop(columns="death")
    return ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={"ill": "onset"})


@cache
def nation():
    rng = np.random.default_rng(1)
    smoker = rng.integers(2, size=400_000)
    onset, death = lives(rng, np.full(len(smoker), 40.0), [np.exp(0.9 * smoker)] * 3)
    return pd.DataFrame({"smoker": smoker, "onset": onset, "death": death})


@cache
def national():
    death = nation()["death"].to_numpy()
    rates = [((death > a) & (death <= a + 1)).sum() / (np.clip(death, a, a + 1) - a).sum() for a in range(60, 101)]
    return pd.DataFrame({"age": range(60, 101), "mx": rates})


@cache
def sample(n=40_000):
    return followed(nation()[:n], np.random.default_rng(2).uniform(60, 90, n))


@cache
def fitted(prevalence=None):
    return ms.MultistateModel(sample(), "age + smoker", prevalence=prevalence).fit(engine="arrays")


def remaining(age, query="death > 0"):
    return nation().query(f"death > {age} and {query}")["death"].mean() - age


def healthy_non_smoker(rates):
    return value(rates.life_table().expectancy(65), initial="healthy", state="total")


@pytest.mark.parametrize("reference", ["cohort", "each_age"])
@pytest.mark.parametrize("prevalence", [None, "age + smoker"])
def test_a_random_sample_needs_no_calibration_to_its_own_nation(reference, prevalence):
    rates = fitted(prevalence).rates({"smoker": 0}, ages=AGES).calibrate(national(), rate="mx", reference=reference)
    assert healthy_non_smoker(rates) == approx(remaining(65, "smoker == 0 and not onset < 65"), abs=0.2)


def test_scaling_each_age_divides_the_national_rate_by_that_of_the_people_observed():
    rates = fitted().rates(ms.grid(smoker=[0, 1]), ages=AGES)
    before, after = (
        rows(own.to_frame(), age=75, destination="dead").set_index(["smoker", "origin"])["estimate"]
        for own in (
            rates,
            rates.calibrate(national().assign(mx=lambda f: f["mx"] / 4), rate="mx", reference="each_age"),
        )
    )
    mix = sample().to_frame().query("start < 75 < stop").groupby(["smoker", "origin"], observed=True).size()
    # Within the year some fall ill and the frail die, which the exact step counts and this ratio does not.
    factor = value(national(), "mx", age=75) / 4 / np.average(before[mix.index], weights=mix)
    assert_allclose(after / before, factor, rtol=0.04)


@pytest.mark.parametrize("reference", ["cohort", "each_age"])
@pytest.mark.parametrize("family", ["age + smoker", ms.Logit("age + smoker", 0.5)])
def test_a_panel_is_calibrated_against_those_seen_at_visits(family, reference):
    fit = ms.MultistateModel(sample(12_000).to_panel(2), family).fit()
    rates = fit.rates({"smoker": 0}, ages=AGES).calibrate(national(), rate="mx", reference=reference)
    assert healthy_non_smoker(rates) == approx(remaining(65, "smoker == 0 and not onset < 65"), abs=0.4)


@pytest.mark.parametrize("reference", ["cohort", "each_age"])
def test_each_replicate_and_imputation_is_calibrated_against_its_own_people(reference):
    def calibrated(fit):
        return fit.rates({"smoker": 0}, ages=AGES).calibrate(national(), rate="mx", reference=reference)

    data = sample(8000)
    drawn = ms.MultistateModel(data, "age + smoker").fit(engine="arrays").bootstrap(40, seed=1)
    counts = drawn._imputations[0].resampled[0].weights([1])[:, 0]
    spells = data.to_frame().assign(n=lambda frame: counts[pd.factorize(frame["id"], sort=True)[0]])
    again = ms.Histories.from_spells(
        spells, id="id", start="start", stop="stop", origin="origin", destination="destination"
    )
    direct = ms.MultistateModel(again, "age + smoker", weights="n").fit(engine="arrays")
    found = value(
        calibrated(drawn).life_table().draws().expectancy(65), "value", draw=2, initial="healthy", state="total"
    )
    assert found == approx(healthy_non_smoker(calibrated(direct)), abs=0.05)  # its windows may be wider
    pooled = ms.MultistateModel([data, data], "age + smoker").fit(engine="arrays").delta()
    assert healthy_non_smoker(calibrated(pooled)) == approx(healthy_non_smoker(calibrated(drawn)))


@pytest.mark.parametrize("reference", ["cohort", "each_age"])
def test_calibration_does_not_take_prevalent_cases_through_the_acute_phase_again(reference):
    rng = np.random.default_rng(3)
    onset, death = lives(rng, np.full(300_000, 40.0), [1, 1, 1])
    acute = rng.exponential(1 / 3.5, len(onset))
    death = np.where(acute < 1 / 12, np.fmin(onset + acute, death), death)
    rates = [((death > a) & (death <= a + 1)).sum() / (np.clip(death, a, a + 1) - a).sum() for a in range(70, 101)]
    data = followed(pd.DataFrame({"onset": onset, "death": death})[:20_000], rng.uniform(60, 90, 20_000))
    family = ms.Poisson("age * I(duration < 0.08)", duration_bands=[0, 1 / 12, 80])
    fit = ms.MultistateModel(data, {"healthy": "age", "ill": family}).fit(engine="arrays")
    before = fit.rates(ages=range(70, 101))
    after = before.calibrate(pd.DataFrame({"age": range(70, 101), "mx": rates}), rate="mx", reference=reference)
    factors = rows(after.to_frame(), destination="dead", age=70)["estimate"] / before.to_frame()["estimate"]
    assert_allclose(factors.dropna(), 1, atol=0.1)


def test_a_cohort_that_kept_out_prevalent_cases_is_not_taken_for_the_nation():
    people, entry = nation()[:20_000], np.random.default_rng(2).uniform(60, 90, 20_000)
    healthy = ~(people["onset"] < entry)
    rates = (
        ms.MultistateModel(followed(people[healthy], entry[healthy]), "age + smoker")
        .fit()
        .rates({"smoker": 0}, ages=AGES)
    )
    with pytest.warns(ms.MsltWarning, match="Hardly anyone entered the study in 'ill'.*`radix`"):
        rates.calibrate(national(), rate="mx")
    ill = (nation().query("death > 65")["onset"] < 65).mean()
    advised = rates.calibrate(national(), rate="mx", radix={"healthy": 1 - ill, "ill": ill})
    assert healthy_non_smoker(advised) == approx(remaining(65, "smoker == 0 and not onset < 65"), abs=0.6)


def test_every_kind_of_interval_has_the_sampling_error_of_the_people_observed():
    fit, errors = ms.MultistateModel(sample(8000), "age + smoker").fit(engine="arrays"), []
    for drawn in (fit.bootstrap(300, seed=1), fit.bootstrap(300, seed=1, method="parametric"), fit.delta()):
        table = drawn.rates({"smoker": 0}, ages=AGES).calibrate(national(), rate="mx").life_table()
        errors.append(value(table.expectancy(65), "se", initial="healthy", state="total"))
    assert errors[1:] == approx([errors[0]] * 2, rel=0.15)


def test_an_explicit_radix_is_the_calibrated_cohorts_start():
    fit = ms.MultistateModel(sample(), "age").fit(engine="arrays")
    table = fit.rates(ages=AGES).calibrate(national(), rate="mx", radix={"healthy": 0.9, "ill": 0.1}).life_table()
    assert value(table.expectancy(65), initial="all", state="total") == approx(remaining(65), abs=0.02)
    assert "starting with 90% healthy, 10% ill" in table.assumptions[0]


def test_calibration_says_where_it_cannot_know_the_people(tmp_path):
    with pytest.warns(ms.MsltWarning, match="observed around age 50"):
        fitted().rates({"smoker": 0}, ages=range(50, 101)).calibrate(national().replace({60: 50}), rate="mx")
    ms.MultistateModel(sample(4000), "age").fit(engine="arrays").save(tmp_path / "fit.mslt")
    rates = ms.load(tmp_path / "fit.mslt").rates(ages=AGES)
    with pytest.warns(ms.MsltWarning, match="starts them all in 'healthy'"):
        rates.calibrate(national(), rate="mx")
    with pytest.raises(ms.ModelError, match="needs the data"):
        rates.calibrate(national(), rate="mx", reference="each_age")
    with pytest.raises(ms.ModelError, match="neither `shares` nor `radix`"):
        rates.calibrate(national(), rate="mx", reference="each_age", radix="ill")


def test_the_survivors_of_a_standard_population_have_the_nations_values():
    options = {"ages": AGES, "others": "sample"}
    table = fitted("spline(age, df=3) * smoker").life_table(standard="survivors", **options)
    assert value(table.expectancy(80), initial="all", state="total") == approx(remaining(80), abs=0.15)
    assert value(table.expectancy(80), initial="ill", state="total") == approx(remaining(80, "onset < 80"), abs=0.15)
    alive = nation().query("death > 80")
    assert value(table.prevalence(), age=80, state="ill") == approx((alive["onset"] < 80).mean(), abs=0.015)
    assert value(table.occupancy(80, at=85), initial="all", state="dead") == approx(
        (alive["death"] < 85).mean(), abs=0.015
    )
    classic = rows(table.to_frame(), state="total")
    assert_allclose(classic["e"], classic["T"] / classic["l"])
    assert_allclose(classic["e"], rows(table.expectancy(), initial="all", state="total")["estimate"])
    assert "those of them who are then alive" in table.assumptions[0]
    assert "not those of its survivors" in fitted().life_table(**options).assumptions[0]
    with pytest.raises(ms.ModelError, match="needs others='sample'"):
        fitted().life_table(ages=AGES, others="mean", standard="survivors")


@cache
def with_continuous_covariates(n=6000):
    rng = np.random.default_rng(1)
    (a, b, c), s, entry = rng.normal(size=(3, n)), rng.integers(2, size=n), rng.uniform(50, 85, n)
    onset, death = lives(rng, entry, np.exp([0.7 * a * s, 0.6 * b * (1 - s), 0.5 * c]))
    frame = pd.DataFrame({"onset": onset, "death": death, "a": a, "b": b, "c": c, "s": s})
    return ms.MultistateModel(followed(frame, entry, 15), "age + s * (a + b) + c").fit(engine="arrays")


def standardised(fit, order, **options):
    table = fit.life_table(ms.grid(s=order), ages=[60, 90], closure="truncate", others="sample", **options)
    return table.expectancy(60).sort_values("s", kind="stable", ignore_index=True)


def test_the_subsample_errs_by_under_a_tenth_of_a_standard_error_in_any_order_of_profiles():
    fit = with_continuous_covariates()
    found, everyone = standardised(fit.delta(), [0, 1]), standardised(fit, [0, 1], subsample=6000)
    assert ((found["estimate"] - everyone["estimate"]).abs() <= 0.1 * found["se"]).all()
    assert_frame_equal(standardised(fit, [1, 0]), standardised(fit, [0, 1]), check_exact=True)


@pytest.mark.parametrize("draws", [ms.Fit.delta, lambda fit: fit.bootstrap(60, seed=1)])
def test_the_error_of_a_small_subsample_is_in_the_interval(draws):
    fit = with_continuous_covariates()
    rough, everyone = standardised(draws(fit), [0, 1], subsample=12), standardised(fit, [0, 1], subsample=6000)
    errors = (rough["estimate"] - everyone["estimate"]).abs()
    assert errors.max() > 0.3  # more than the sampling error
    assert (errors <= 2.5 * rough["se"]).all()
