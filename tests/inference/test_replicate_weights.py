"""Which columns are a survey's replicates, and replicate weights below 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import newton

import msltreg as ms
from tests.builders import rows
from tests.cohorts import histories, panel, spell_frame, visit_frame, years

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

PEOPLE, NAMES = 400, [f"wgt{n}" for n in range(1, 9)]
SPELLS = spell_frame(PEOPLE, 5).assign(wgt0=lambda f: 1000 * f["weight"])
FACTORS = np.random.default_rng(0).choice([0.5, 1.5], (len(NAMES), PEOPLE))


def with_replicates(factors, names=NAMES):
    return SPELLS.assign(**{name: SPELLS["wgt0"] * own[SPELLS["id"]] for name, own in zip(names, factors, strict=True)})


def fitted(data, replicates, weights="wgt0", hazards="smoker"):
    survey = ms.Survey(replicates=replicates, method="fay", fay=0.5)
    return ms.MultistateModel(data, hazards, weights=weights, survey=survey).fit(engine="arrays")


@pytest.mark.parametrize("weights", ["wgt0", "WGT0", "weight"])  # the last is a rescaled copy
def test_a_prefix_passes_over_the_full_weight(weights):
    data = histories(with_replicates(FACTORS))
    assert_allclose(fitted(data, "wgt", weights).conf_int(), fitted(data, NAMES).conf_int())


def test_a_list_that_has_the_full_weight_is_told_so():
    data = histories(with_replicates(FACTORS))
    with pytest.warns(ms.MsltWarning, match="'wgt0', which is the full weight"):
        found = fitted(data, ["wgt0", *NAMES])
    assert_allclose(found.conf_int(), fitted(data, NAMES).conf_int())
    with pytest.raises(ms.ModelError, match="names 'wgt1' twice"):
        fitted(data, [*NAMES, "WGT1"])


def test_replicates_that_are_numbered_from_0_all_count():
    from_0 = histories(with_replicates(FACTORS, [f"rep{n}" for n in range(8)]))
    assert_allclose(fitted(from_0, "rep").bse, fitted(histories(with_replicates(FACTORS)), NAMES).bse)


NEGATIVE = np.where(np.random.default_rng(1).random(FACTORS.shape) < 0.02, -0.2, FACTORS)


def test_negative_replicate_weights_give_the_variance_of_weighted_rates():
    spells = with_replicates(NEGATIVE)
    ill = rows(spells, origin="ill")
    weights = ill[["wgt0", *NAMES]].to_numpy()
    rates = (ill["destination"] == "dead").to_numpy() @ weights / ((ill["stop"] - ill["start"]).to_numpy() @ weights)
    found = rows(fitted(histories(spells), "wgt", hazards="1").coefficients(), origin="ill", destination="dead")
    assert_allclose(found["se"], np.sqrt(np.mean(np.log(rates[1:] / rates[0]) ** 2)) / 0.5, rtol=1e-6)
    survey = ms.Survey(replicates="wgt", method="fay", fay=0.5)
    crude = ms.empirical.occurrence_exposure(histories(spells), bands=[60, 100], weights="wgt0", survey=survey)
    found = rows(crude.to_frame(), origin="ill", destination="dead")
    assert_allclose(found["se"], np.sqrt(np.mean((rates[1:] - rates[0]) ** 2)) / 0.5)


@pytest.mark.parametrize("hazards", ["age + bmi", ms.Cox("bmi"), ms.Markov("age + bmi"), ms.Logit("age + bmi")])
def test_weights_a_little_below_0_give_nearly_the_errors_of_0_in_every_family(hazards):
    errors = []
    for factors in (NEGATIVE, np.maximum(NEGATIVE, 0)):
        spells = with_replicates(factors)
        data = panel(visit_frame(spells, 1)) if isinstance(hazards, ms.Markov | ms.Logit) else histories(spells)
        fit = fitted(data, "wgt", hazards=hazards)
        errors.append([*fit.bse, *years(fit, None, (65, 85), others="sample", subsample=20)["se"]])
    assert_allclose(*errors, rtol=0.2)


def test_cox_solves_its_estimating_equation_with_a_negative_weight_on_the_last_to_die():
    ill = rows(SPELLS, origin="ill")
    deaths = rows(ill, destination="dead").sort_values("stop")
    factors = FACTORS.copy()
    factors[0, [*deaths["id"][-1:], *deaths["id"][::20], ill["id"][ill["stop"].idxmax()]]] = -0.5
    at_risk = (ill["start"].to_numpy() < deaths[["stop"]].to_numpy()) & (
        deaths[["stop"]].to_numpy() <= ill["stop"].to_numpy()
    )

    def root(by_person):
        weights, smoker = (ill["wgt0"] * by_person[ill["id"]]), ill["smoker"].to_numpy()

        def score(beta):
            risks = at_risk * weights.to_numpy() * np.exp(beta * smoker)
            return weights[deaths.index] @ (deaths["smoker"] - risks @ smoker / risks.sum(axis=1))

        return newton(score, 0.2)

    fit = fitted(histories(with_replicates(factors)), "wgt", hazards=ms.Cox("smoker"))
    expected = np.sqrt(np.mean((np.array(list(map(root, factors))) - root(np.ones(PEOPLE))) ** 2)) / 0.5
    assert_allclose(fit.bse["ill", "dead", "smoker"], expected, rtol=1e-6)
    assert np.isfinite(years(fit, {"smoker": 1})["se"]).all()
