import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from tests.builders import rows, value
from tests.cohorts import histories, lives, people, spell_frame
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings

pytestmark = only_warnings(EXTRAPOLATED, OPEN_INTERVAL)

PROGRESSIVE = {
    ("healthy", "ill"): (0.05, 0.06, {}),
    ("healthy", "dead"): (0.02, 0.09, {}),
    ("ill", "dead"): (0.1, 0.07, {}),
}
SPELLS = spell_frame(400, 10, truth=PROGRESSIVE)
HAZARDS = dict.fromkeys(map(" -> ".join, PROGRESSIVE), "age")


@pytest.mark.parametrize("family", [ms.Poisson, ms.Cox])
@pytest.mark.parametrize("engine", ["library", "arrays"])
def test_a_level_without_events_gets_no_tiny_p_value(family, engine):
    spared = ~(SPELLS["destination"] == "ill").groupby(SPELLS["id"]).transform("any") & (SPELLS["id"] % 4 == 0)
    data = histories(SPELLS.assign(site=np.where(spared, "b", "a")))
    with pytest.warns(ms.MsltWarning, match=r"'healthy -> ill', 'site\[T.b\]' cannot.*by site, \d+ for 'a', 0 for 'b'"):
        fit = ms.MultistateModel(data, HAZARDS | {"healthy -> ill": family("site")}).fit(cov="person", engine=engine)
    term = rows(fit.coefficients(), term="site[T.b]").iloc[0]
    assert (term["estimate"], term["ratio"]) == (-np.inf, 0)
    assert term[["se", "lower", "upper", "p"]].isna().all()
    for drawn in (fit.delta(), fit.bootstrap(20, seed=1), fit.bootstrap(20, seed=1, method="parametric")):
        assert value(drawn.rates({"site": "b"}, ages=[70]).to_frame(), "upper", destination="ill") < 1e-9


def test_data_cut_down_to_the_ill_keep_their_transitions():
    with pytest.warns(ms.MsltWarning, match="Nobody (is ever in the state|moves from) 'healthy'"):
        fit = ms.MultistateModel(histories(rows(SPELLS, origin="ill")), HAZARDS).fit()
    with pytest.warns(ms.MsltWarning, match="never gets there"):
        table = fit.bootstrap(5, seed=1).life_table(ages=range(65, 111))
    whole = ms.MultistateModel(histories(SPELLS), HAZARDS).fit().life_table(ages=range(65, 111))
    assert value(table.expectancy(65), initial="all", state="ill") == approx(
        value(whole.expectancy(65), initial="ill", state="ill")
    )
    assert not rows(fit.rates(ages=[70]).to_frame(), origin="healthy")["estimate"].any()


@pytest.mark.parametrize("hazards", ["1", ms.Cox(bands=[0, 10])])
def test_a_replicate_without_a_transition_counts_with_rate_zero(hazards):
    spells = pd.DataFrame(
        {"id": range(30), "start": 0, "stop": np.linspace(1, 10, 30), "origin": "healthy", "destination": "dead"}
    )
    spells.loc[0, "destination"] = "ill"
    only_case = pd.DataFrame([{"id": 0, "start": 1, "stop": 10, "origin": "ill", "destination": "dead"}])
    fit = ms.MultistateModel(histories(pd.concat([spells, only_case])), hazards).fit().bootstrap(200, seed=1)
    onsets = rows(fit.life_table(ages=[0, 9], closure="truncate").draws().episodes(0), initial="healthy", state="ill")[
        "value"
    ]
    assert (len(onsets), fit.failed_replicates) == (201, {})
    assert (onsets == 0).mean() == approx((29 / 30) ** 30, abs=0.1)
    if hazards == "1":
        table = fit.life_table(ages=[0, 9])
        with pytest.warns(ms.MsltWarning, match="still alive"):
            table.to_frame()
        with pytest.warns(ms.MsltWarning, match="of 200 replicates some results are infinite"):
            years = table.expectancy(0)
        assert value(years, "upper", initial="ill", state="ill") == np.inf
        assert np.isfinite(value(years, "upper", initial="healthy", state="total"))


@pytest.mark.parametrize("formula", ["rare", "rare + bmi"])
def test_replicates_that_miss_a_level_are_counted_and_too_many_are_an_error(formula):
    spells = spell_frame(400, 1, truth={("healthy", "dead"): (0.3, 0.01, {})}, ill_at_entry=0)
    with pytest.warns(
        ms.MsltWarning, match=r"\d of 300 replicates failed: in \d, nobody drawn informs 'rare' of 'healthy -> dead'"
    ):
        fit = ms.MultistateModel(histories(spells.assign(rare=spells["id"] < 4)), formula).fit().bootstrap(300, seed=1)
    failed = sum(fit.failed_replicates.values())
    assert len(fit._fitted.draws.parameters) == 301 - failed
    assert f"Replicates left out: {failed}" in fit.summary()
    with pytest.raises(ms.ModelError, match="nobody drawn informs.*more than 5%"):
        ms.MultistateModel(histories(spells.assign(rare=spells["id"] < 1)), formula).fit().bootstrap(300, seed=1)


def test_misclassification_that_the_data_lack_is_not_blamed_on_a_sparse_transition():
    rng = np.random.default_rng(1)
    visits = histories(lives(people(200, rng), rng, truth=PROGRESSIVE)).to_panel(4)
    family = ms.Markov("1", misclassification=["ill -> healthy"], first_state="true")
    with pytest.warns(ms.MsltWarning, match="leave this pair out of `misclassification`"):
        fit = ms.MultistateModel(visits, family).fit()
    assert len(fit.warnings) == 1
