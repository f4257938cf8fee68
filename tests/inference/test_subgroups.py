"""A subgroup has the degrees of freedom of the PSUs and strata that hold it, however it was selected."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from scipy.linalg import hadamard

import msltreg as ms
from tests.builders import rows
from tests.cohorts import histories, spell_frame, years
from tests.r import run_r

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

# Fifteen strata of two PSUs. The north lives in four of them, and in only one PSU of the fourth.
SPELLS = spell_frame(1500, 3).assign(stratum=lambda f: f["id"] % 15, psu=lambda f: f["id"] // 15 % 2)
NORTH = 2 * SPELLS["stratum"] + SPELLS["psu"] < 7
SPELLS["region"] = np.where(NORTH, "north", "south")
HALVES = 1 + 0.5 * hadamard(16)[:, 1:][:, SPELLS["stratum"]] * (2 * SPELLS["psu"].to_numpy() - 1)
SPELLS = SPELLS.assign(**{f"rep{n + 1}": SPELLS["weight"] * factor for n, factor in enumerate(HALVES)})
DESIGN, FAY = ms.Survey("stratum", "psu"), ms.Survey(replicates="rep", method="fay", fay=0.5)
DF = {"north": 7 - 4, "south": 23 - 12}
SELECTED = {
    "keep": lambda: histories(SPELLS, keep="region == 'north'"),
    "missing values": lambda: histories(SPELLS.assign(smoker=SPELLS["smoker"].where(NORTH))),
    "weights of 0": lambda: histories(SPELLS.assign(weight=SPELLS["weight"] * NORTH)),
}


def t(df):
    return stats.t.ppf(0.975, df)


def fitted(data, survey=DESIGN, **options):
    return ms.MultistateModel(data, "smoker", weights="weight", survey=survey, **options).fit(engine="arrays")


def multiples(frame):
    """How many standard errors the upper limit lies from the estimate."""
    return (frame["upper"] - frame["estimate"]) / frame["se"]


def log_multiples(frame):
    return np.log(frame["upper"] / frame["estimate"]) / (frame["se"] / frame["estimate"])


@pytest.fixture(scope="module")
def by_region():
    return fitted(histories(SPELLS), by="region")


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")  # most people lack the covariate, or have no weight
@pytest.mark.parametrize(("survey", "df"), [(DESIGN, 3), (FAY, 4)])
@pytest.mark.parametrize("way", SELECTED)
def test_every_way_of_selecting_a_subgroup_gives_its_degrees_of_freedom(way, survey, df):
    fit = fitted(SELECTED[way](), survey)
    assert_allclose((fit.conf_int()[1] - fit.params) / fit.bse, t(df))
    assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.params / fit.bse), df))
    assert_allclose(multiples(years(fit.delta(), {"smoker": 1}, (65, 85))), t(df))


@pytest.mark.slow
def test_those_degrees_of_freedom_are_the_ones_of_r(tmp_path):
    found = run_r(
        """psus <- survey::svydesign(~psu, strata = ~stratum, weights = ~weight, data = d, nest = TRUE)
        fay <- survey::svrepdesign(data = d, weights = ~weight, repweights = "rep[0-9]+", type = "Fay", rho = 0.5)
        c(survey::degf(subset(psus, region == "north")), survey::degf(subset(psus, region == "south")),
          survey::degf(subset(fay, region == "north")))""",
        tmp_path,
        d=SPELLS.drop_duplicates("id"),
    )
    assert found == [DF["north"], DF["south"], 4]


def test_separate_fits_give_each_group_its_own_in_coefficients_and_tests(by_region):
    alone = fitted(SELECTED["keep"]())
    north = by_region.coefficients()[lambda f: f["term"].str.contains("north")]
    assert_allclose(north[["lower", "upper", "p"]], alone.coefficients()[["lower", "upper", "p"]], rtol=1e-6)
    assert_allclose(by_region.t_test("2 * region[north]:smoker")["p"], alone.t_test("smoker")["p"], rtol=1e-6)
    test = by_region.wald_test("region[south]:smoker").iloc[0]
    assert test["p"] == approx(stats.f.sf(test["statistic"] / 4, 4, DF["south"]))


def test_separate_fits_give_each_profile_its_own_after_saving_too(by_region, tmp_path):
    by_region.save(tmp_path / "fit.mslt")
    profiles = ms.grid(region=["south", "north"], smoker=1)
    for fit in (by_region.delta(), by_region.bootstrap(40, seed=1), ms.load(tmp_path / "fit.mslt").delta()):
        found = years(fit, profiles, (65, 85))
        assert_allclose(multiples(found), t(found["region"].map(DF)))
    rates = by_region.predict(profiles.assign(age=70))
    assert_allclose(log_multiples(rates), t(np.repeat([DF["south"], DF["north"]], 4)))


def test_a_gap_between_groups_has_the_fewer_and_a_mean_over_them_the_designs(by_region):
    options = {"ages": (65, 85), "closure": "truncate"}
    table = by_region.delta().life_table(ms.grid(region=list(DF), smoker=1), **options).for_initial("healthy")
    for reference in DF:
        assert_allclose(multiples(table.contrast({"region": reference}).expectancy(65)), t(DF["north"]))
        assert_allclose(multiples(rows(table.decompose({"region": reference}, 65), component="total")), t(DF["north"]))
    assert_allclose(multiples(years(by_region.delta(), {"smoker": 1}, (65, 85), others="sample")), t(15))


def test_imputations_keep_each_groups_degrees_of_freedom():
    found = years(fitted([histories(SPELLS)] * 2, by="region").delta(), ms.grid(region=list(DF), smoker=1), (65, 85))
    complete = found["region"].map(DF)
    assert_allclose(multiples(found), t(complete * (complete + 1) / (complete + 3)))  # Barnard and Rubin's


def test_empirical_estimators_give_each_group_its_own():
    options = {"by": "region", "weights": "weight", "survey": DESIGN}
    rates = ms.empirical.occurrence_exposure(histories(SPELLS), bands=[60, 80, 100], **options)
    for found in (rates.to_frame(), ms.empirical.nelson_aalen(histories(SPELLS), at=[75, 80], **options)):
        assert_allclose(log_multiples(found), t(found["region"].map(DF)))
    table = rates.delta().life_table(ages=[65, 80], closure="truncate")
    found = rows(table.expectancy(65), initial="healthy", state="healthy")
    assert_allclose(multiples(found), t(found["region"].map(DF)))


def test_a_subgroup_within_one_psu_has_no_limits():
    with pytest.warns(ms.MsltWarning, match="no degrees of freedom"):
        fit = fitted(histories(SPELLS, keep="stratum < 5 and psu == 0"))
    assert fit.coefficients()[["lower", "upper", "p"]].isna().all(axis=None)
    assert fit.params.notna().all()
