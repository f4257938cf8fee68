import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

import msltreg as ms
from msltreg.inference.bootstrap import Bootstrap
from tests.builders import rows, value
from tests.cohorts import histories, spell_frame, split_rows, years

SPELLS = spell_frame(800, 9).assign(group=lambda f: 1 + f["id"] % 3)
PEOPLE, DATA = SPELLS.drop_duplicates("id"), histories(SPELLS)
FIT = ms.MultistateModel(DATA, "age + C(group) + sex + bmi").fit(engine="arrays")
PROFILE = {"group": 2, "sex": "F", "bmi": 25}


def log_rates(fit, profile, age=70, **options):
    return np.log(fit.rates(profile, ages=[age], **options).to_frame()["estimate"].to_numpy())


def test_profiles_in_every_form():
    forms = [PROFILE, [PROFILE], pd.DataFrame([PROFILE], index=[7]), ms.grid(**PROFILE), PROFILE | {"group": 2.0}]
    onset = rows(FIT.coefficients(), destination="ill").set_index("term")["estimate"]
    expected = onset["Intercept"] + onset["C(group)[T.2]"] + 70.5 * onset["age"] + 25 * onset["bmi"]
    assert [log_rates(FIT, form)[0] for form in forms] == approx([expected] * len(forms))


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (PROFILE | {"group": 4}, "group = 4, which the data do not. Use one of 1, 2, 3"),
        (PROFILE | {"group": 1.5}, "Use one of 1, 2, 3"),
        ({"grop": 2}, "No formula uses 'grop'.*Did you mean 'group'"),
        (PROFILE | {"smoker": 1}, "No formula uses 'smoker', so profiles that differ in it would get the same table"),
        (PROFILE | {"sex": "f"}, "Use one of 'F', 'M'"),
        (PROFILE | {"bmi": "high"}, "is a number in the data"),
        (PROFILE | {"age": 60}, "advances through the table"),
        (PROFILE | {"sex": ["F", "M"]}, "ms.grid"),
        ({"group": 2}, "leave out 'sex', 'bmi'.*others='sample'"),
        ([PROFILE, PROFILE], "given twice"),
        ([PROFILE, {"group": 1}], "no value for 'sex', 'bmi'"),
    ],
)
def test_faulty_profiles(profile, message):
    with pytest.raises(ms.ModelError, match=message):
        FIT.life_table(profile, ages=range(60, 111))


def test_a_value_beyond_the_data_warns():
    with pytest.warns(ms.MsltWarning, match="bmi = 90, outside the data"):
        rates = FIT.rates(PROFILE | {"bmi": 90}, ages=[70, 80])
    assert "bmi = 90" in rates.life_table(closure="truncate").warnings[0]


def test_a_level_that_was_never_at_risk_has_no_rate():
    never_ill = SPELLS[~((SPELLS["group"] == 3) & (SPELLS["origin"] == "ill"))]
    fit = ms.MultistateModel(histories(never_ill), "C(group)").fit(engine="arrays")
    with pytest.raises(ms.ModelError, match="Nobody with C.group. = 3 was at risk of 'ill -> healthy'"):
        fit.rates({"group": 3}, ages=[70])


@pytest.mark.parametrize("others", ["mean", "age_mean"])
def test_means_average_the_linear_predictor(others):
    lived = split_rows(SPELLS).query("age == 70.5")
    sample, weights = (PEOPLE, None) if others == "mean" else (lived, lived["exposure"])
    each = log_rates(FIT, sample[["sex", "bmi"]].drop_duplicates().assign(group=2)).reshape(-1, 4)
    weights = None if weights is None else weights.groupby(sample["id"], sort=False).sum()
    assert_allclose(log_rates(FIT, {"group": 2}, others=others), np.average(each, axis=0, weights=weights))


def test_standardisation_is_the_mean_of_everyones_table():
    everyone = years(FIT, PEOPLE[["sex", "bmi"]].assign(group=2))["estimate"].to_numpy().reshape(-1, 2)
    assert_allclose(years(FIT, {"group": 2}, others="sample", subsample=800)["estimate"], everyone.mean(axis=0))
    target = years(FIT, {"group": 2}, others=PEOPLE[:50], others_weights="weight")["estimate"]
    assert_allclose(target, np.average(everyone[:50], axis=0, weights=PEOPLE["weight"][:50]))
    table = FIT.life_table({"group": 2}, ages=(65, 95), closure="truncate", others="sample", subsample=100)
    assert "subsample of 100" in table.assumptions[0]
    # A simple subsample of 100 would err by a tenth of the spread between people.
    assert value(table.expectancy(65), initial="healthy", state="healthy") == approx(
        everyone[:, 0].mean(), abs=0.1 * everyone[:, 0].std()
    )


def test_each_replicate_standardises_over_its_own_people():
    model = ms.MultistateModel(DATA, "age + smoker + sex", prevalence="age + sex")
    drawn = model.fit(engine="arrays").bootstrap(3, seed=2)
    counts = Bootstrap(drawn._imputations[0].solution.prepared.sampling, 2).weights([1])[:, 0]
    direct = ms.MultistateModel(
        histories(SPELLS.assign(n=counts[SPELLS["id"]])), "age + smoker + sex", prevalence="age + sex", weights="n"
    ).fit()
    found, expected = (
        fit.life_table({"smoker": 1}, ages=(65, 95), closure="truncate", others="sample") for fit in (drawn, direct)
    )
    assert_allclose(rows(found.draws().expectancy(65), draw=2)["value"], expected.expectancy(65)["estimate"], atol=1e-7)


def test_the_prevalence_model_gives_the_starting_mix():
    fit = ms.MultistateModel(DATA, "age", prevalence="age + sex").fit()
    expected = smf.logit(
        "ill ~ age + sex", PEOPLE.assign(ill=1.0 * (PEOPLE["origin"] == "ill"), age=PEOPLE["start"])
    ).fit(disp=False)
    assert_allclose(
        rows(fit.coefficients(), origin="(entry)")[["estimate", "se"]], np.c_[expected.params, expected.bse], rtol=1e-6
    )
    start = fit.delta().life_table({"sex": "M"}, ages=range(62, 111)).prevalence()
    predicted = expected.get_prediction(pd.DataFrame({"age": [62], "sex": ["M"]}))
    assert [value(start, column, age=62, state="ill") for column in ("estimate", "se")] == approx(
        [*predicted.predicted, *predicted.se], rel=1e-5
    )
    assert fit.loglik == approx(ms.MultistateModel(DATA, "age").fit().loglik)


def test_the_default_radix_is_where_most_people_start():
    mostly_ill = ms.MultistateModel(histories(spell_frame(200, 1, ill_at_entry=0.7)), "age").fit()
    assert value(mostly_ill.life_table(ages=range(65, 111)).prevalence(), age=65, state="ill") == 1


def test_tables_warn_where_they_lean_on_unobserved_ages():
    young = SPELLS[SPELLS["entry"] < 63].query("stop < 75")
    fit = ms.MultistateModel(histories(young), "1").fit()
    with pytest.warns(ms.MsltWarning) as given:
        fit.life_table(ages=range(60, 81)).expectancy(60)
    assert "open age interval begins. Its rates apply for the rest of life and are extrapolated" in str(
        given[0].message
    )
    assert "lived outside the observed ages, 60 to 75" in str(given[1].message)


def test_the_callers_frames_are_not_changed():
    spells, profiles = SPELLS.copy(), ms.grid(sex=["F", "M"])
    table = (
        ms.MultistateModel(histories(spells), "age + sex", weights="weight")
        .fit()
        .life_table(profiles, ages=range(65, 111))
    )
    assert_frame_equal(spells, SPELLS)
    before = table.expectancy(65)
    listed = table.profiles
    profiles["sex"], listed["sex"] = "X", "Y"
    scratch = table.occupancy(at=70)
    scratch.loc[:, "estimate"] = -1.0
    assert_frame_equal(table.expectancy(65), before)
    assert table.occupancy(at=70)["estimate"].min() >= 0
