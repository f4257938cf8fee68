import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy.linalg import hadamard

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import histories, panel, spell_frame, split_rows, visit_frame, years
from tests.r import run_r

SPELLS = spell_frame(560, 12).assign(stratum=lambda f: f["id"] % 7, psu=lambda f: f["id"] // 7 % 2)
DESIGN = ms.Survey(strata="stratum", psu="psu")


def fitted(spells, survey, hazards="age + smoker"):
    return ms.MultistateModel(histories(spells), hazards, weights="weight", survey=survey).fit(engine="arrays")


def with_replicates(factors, spells=SPELLS):
    return spells.assign(**{f"rep{n + 1}": spells["weight"] * factor for n, factor in enumerate(factors)})


HALVES = hadamard(8)[:, 1:][:, SPELLS["stratum"]] * (2 * SPELLS["psu"].to_numpy() - 1)
LEFT_OUT = [(SPELLS["id"] % 10 != n) * 10 / 9 for n in range(10)]
DRAWN = np.random.default_rng(0).poisson(1, (12, 560))[:, SPELLS["id"]]


@pytest.mark.parametrize(
    ("factors", "options", "in_r"),
    [
        (1 + HALVES, {"method": "brr"}, '"BRR"'),
        (1 + 0.7 * HALVES, {"method": "fay", "fay": 0.3}, '"Fay", rho = 0.3'),
        (LEFT_OUT, {"method": "jackknife"}, '"JK1", scale = 0.9'),
        (LEFT_OUT, {"method": "jackknife", "scale": 1}, '"other", scale = 1, rscales = 1'),
        (DRAWN, {"method": "bootstrap"}, '"bootstrap"'),
    ],
)
@pytest.mark.slow
def test_replicate_weights_against_svrepdesign(factors, options, in_r, tmp_path):
    spells = with_replicates(factors)
    at_risk = split_rows(rows(spells, origin="healthy")).assign(event=lambda f: 1 * (f["destination"] == "ill"))
    r = run_r(
        f"""design <- survey::svrepdesign(data = d, weights = ~weight, repweights = "rep[0-9]+", mse = TRUE,
                                          type = {in_r})
        x <- cbind(1, d$age, d$smoker)
        fit <- function(w, data) glm.fit(x, d$event, w, offset = log(d$exposure), family = quasipoisson(),
                                         control = list(epsilon = 1e-13))$coefficients
        survey::SE(survey::withReplicates(design, fit))""",
        tmp_path,
        d=at_risk,
    )
    fit = fitted(spells, ms.Survey(replicates="rep", **options))
    assert_allclose(rows(fit.coefficients(), destination="ill")["se"], r, rtol=1e-6)
    assert_allclose(years(fit, {"smoker": 1})["se"], years(fit.delta(), {"smoker": 1})["se"], rtol=0.15)


@pytest.mark.parametrize("hazards", ["age + smoker", ms.Cox("smoker", bands=5)])
def test_fay_replicates_near_the_estimate_give_the_linearised_errors(hazards):
    fay = fitted(with_replicates(1 + 0.001 * HALVES), ms.Survey(replicates="rep", method="fay", fay=0.999), hazards)
    linearised = fitted(SPELLS, DESIGN, hazards).delta()
    assert_allclose(
        years(fay, {"smoker": 1}, (65, 85))["se"], years(linearised, {"smoker": 1}, (65, 85))["se"], rtol=1e-3
    )


def test_psus_emptied_by_missing_values_still_count():
    holes = SPELLS.assign(smoker=SPELLS["smoker"].mask((SPELLS["stratum"] == 0) & (SPELLS["psu"] == 0)))
    zeroed = SPELLS.assign(weight=SPELLS["weight"].where(holes["smoker"].notna(), 0))
    assert_frame_equal(fitted(holes, DESIGN).coefficients(), fitted(zeroed, DESIGN).coefficients())


def test_weights_by_wave_reach_rates_and_starting_mix():
    visits = visit_frame(SPELLS, 1, jitter=0).assign(stratum=lambda f: f["id"] % 2, psu=lambda f: f["id"] // 2 % 2)
    visits["weight"] *= np.where(visits["state"] == "ill", 3, 1) * (1 + visits.groupby("id").cumcount())
    pairs = visits.assign(to=visits.groupby("id")["state"].shift(-1)).query("state == 'healthy'").dropna(subset="to")
    first, tables = visits.drop_duplicates("id"), []
    for scale in (1, 1000):
        data = panel(visits.assign(weight=scale * visits["weight"]))
        fit = ms.MultistateModel(data, ms.Logit("1", 2), weights="weight", survey=DESIGN, prevalence="1").fit()
        tables.append(fit.bootstrap(20, seed=1).life_table(ages=[70, 72], closure="truncate").occupancy())
    assert_frame_equal(*tables)
    assert value(tables[0], age=70, initial="all", state="ill") == approx(
        np.average(first["state"] == "ill", weights=first["weight"])
    )
    assert value(tables[0], age=72, initial="healthy", state="ill") == approx(
        np.average(pairs["to"] == "ill", weights=pairs["weight"])
    )


def test_a_stratum_with_one_psu_joins_the_next():
    lonely = SPELLS.assign(psu=SPELLS["psu"].where(SPELLS["stratum"] != 2, 9))
    with pytest.warns(ms.MsltWarning, match=r"one PSU \(2.*merged with stratum 3"):
        found = fitted(lonely, DESIGN)
    assert_frame_equal(
        found.coefficients(), fitted(lonely.assign(stratum=lonely["stratum"].replace(2, 3)), DESIGN).coefficients()
    )
    assert "merged" in found.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ms.Survey(), "Give one kind"),
        (lambda: ms.Survey(replicates="rep"), "method must be one of"),
        (lambda: ms.Survey(replicates="rep", method="fay"), "Fay's coefficient"),
        (lambda: ms.Survey(psu="psu", method="brr"), "describe replicate weights"),
        (lambda: fitted(SPELLS.assign(psu=1), ms.Survey(psu="psu")), "single PSU"),
        (lambda: fitted(SPELLS.assign(psu=SPELLS.index), DESIGN), "changes within people"),
        (
            lambda: fitted(SPELLS.assign(psu=SPELLS["psu"].mask(SPELLS["id"] == 3)), DESIGN),
            r"missing for some people \(ids: 3\)",
        ),
        (
            lambda: fitted(
                SPELLS.join(pd.DataFrame(1 + HALVES.T).add_prefix("rep")), ms.Survey(replicates="rep", method="brr")
            ),
            "look like factors",
        ),
        (
            lambda: fitted(with_replicates(1 + HALVES), ms.Survey(replicates="rep", method="brr")).bootstrap(10),
            "has their draws already",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ms.DataError, ms.ModelError), match=message):
        call()
