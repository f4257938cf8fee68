"""Splines whose default knots would tie."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import msltreg as ms
from tests.cohorts import histories, lives, panel, people, split_rows, visit_frame

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

RNG = np.random.default_rng(0)
PEOPLE = people(2000, RNG).assign(
    packs=RNG.gamma(2, 12, 2000).round() * (RNG.random(2000) < 0.25),
    drinks=RNG.choice([0, 1, 2], 2000),
    sleep=np.where(RNG.random(2000) < 0.7, 7, RNG.integers(3, 12, 2000)),
)
TRUTH = {("healthy", "dead"): (0.05, 0.08, {"packs": 0.02})}
SPELLS = lives(PEOPLE, RNG, truth=TRUTH, states=["healthy", "dead"], ill_at_entry=0)


def fitted(hazards, spells=SPELLS):
    return ms.MultistateModel(histories(spells), hazards).fit(engine="arrays")


def test_a_covariate_that_is_mostly_0_has_its_knots_among_the_others():
    packs = SPELLS.loc[SPELLS["destination"] == "dead", "packs"]
    inner = np.quantile(packs[(packs > 0) & (packs < packs.max())], [0.25, 0.5, 0.75], method="inverted_cdf")
    fit = fitted("age + spline(packs)")
    assert_allclose(fit.params, fitted(f"age + spline(packs, knots={[0, *inner.tolist(), float(packs.max())]})").params)
    rates = fit.predict(ms.grid(age=70, packs=[0, 30]))["estimate"]
    assert np.log(rates[1] / rates[0]) == approx(0.6, abs=0.2)


@pytest.mark.parametrize("term", ["spline(sleep)", "spline(packs, df=6)", "cr(packs, df=4)", "bs(packs, df=5)"])
def test_a_heap_anywhere_leaves_every_spline_its_columns_however_the_rows_are_written(term):
    fit = fitted(f"age + {term}")
    assert len(fit.params) - 2 == {"spline(packs, df=6)": 6, "cr(packs, df=4)": 3, "bs(packs, df=5)": 5}.get(term, 4)
    pieces = split_rows(SPELLS)
    pieces = pieces.assign(
        start=np.maximum(pieces["start"], pieces["age"] - 0.5), stop=np.minimum(pieces["stop"], pieces["age"] + 0.5)
    )
    rewritten = pieces.drop(columns="age").sample(frac=1, random_state=1)
    assert_allclose(fitted(f"age + {term}", rewritten).params, fit.params, atol=1e-6)


def test_few_values_give_a_knot_at_each_which_is_the_model_of_a_factor():
    assert fitted("spline(drinks)").loglik == approx(fitted("C(drinks)").loglik)
    with pytest.warns(ms.MsltWarning, match="so it has df=2 there"):
        fitted("spline(drinks, df=4)")


def test_a_spline_of_duration_fits_where_most_moves_come_in_the_first_band():
    stay = np.where(RNG.random(2000) < 0.7, RNG.uniform(0, 1, 2000), RNG.uniform(1, 10, 2000))
    frame = PEOPLE.assign(onset=PEOPLE["entry"] + 1, exit=PEOPLE["entry"] + 1 + stay, died=1)
    data = ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={"ill": "onset"})
    hazards = {"healthy -> ill": "1", "ill -> dead": ms.Poisson("spline(duration)", duration_bands=1)}
    assert np.isfinite(ms.MultistateModel(data, hazards).fit(engine="arrays").bse).sum() == 1 + 5


def test_a_panel_gives_the_same_curve_in_any_order_of_its_rows():
    visits = visit_frame(SPELLS[:600], 1, jitter=0)
    one, other = (
        ms.MultistateModel(panel(own), "age + spline(packs)").fit().params
        for own in (visits, visits.assign(id=-visits["id"]))
    )
    assert_allclose(one, other, atol=1e-6)
