import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import msltreg as ms
from msltreg.inference.intervals import BootstrapPercentile, ReplicateVariance
from tests.builders import rows, value
from tests.cohorts import histories, spell_frame
from tests.expected_warnings import EXTRAPOLATED, only_warnings

pytestmark = only_warnings(EXTRAPOLATED)

FIT = ms.MultistateModel(histories(spell_frame(500, 13)), "age + smoker").fit(engine="arrays")


def table_of(fit, **options):
    return fit.life_table(ms.grid(smoker=[0, 1]), ages=range(65, 111), **options)


def test_percentiles_are_order_statistics():
    values = np.append(0, np.random.default_rng(0).permutation(np.arange(1.0, 1000)))
    assert BootstrapPercentile("", 999).summarise(values, 0.95) == approx((0, np.std(values[1:], ddof=1), 25, 975))
    assert BootstrapPercentile("", 999).p_value(values - 25.5) == approx(0.052)


def test_a_bootstrap_of_few_psus_has_t_limits():
    values = np.append(0, np.tile([-1.0, 1.0], 500))  # two PSUs leave only two outcomes, and no tails
    assert BootstrapPercentile("", 1000, df=1).limits(values, 0.95)[1] == approx(
        stats.t.ppf(0.975, 1) * np.std(values[1:], ddof=1)
    )


def test_too_few_replicates_for_the_level_warn():
    with pytest.warns(ms.MsltWarning, match="50 replicates are too few for 99% limits"):
        table_of(FIT.bootstrap(50, seed=1), level=0.99)


def test_a_band_over_independent_points_is_sidaks():
    _, upper = ReplicateVariance("", np.ones(10)).band(np.vstack([np.zeros(10), np.eye(10)]), 0.95)
    assert_allclose(upper, stats.norm.ppf((1 + 0.95**0.1) / 2), rtol=0.01)


def test_a_band_holds_whole_curves():
    table = table_of(FIT.bootstrap(2000, seed=1, method="parametric"))
    where = {"smoker": 1, "initial": "healthy", "state": "healthy"}
    curves = rows(table.draws().expectancy(range(65, 90)), **where)["value"].to_numpy().reshape(25, -1).T
    held = [
        ((curves >= own["lower"].to_numpy()) & (curves <= own["upper"].to_numpy())).all(axis=1).mean()
        for own in (rows(view.expectancy(range(65, 90)), **where) for view in (table, table.simultaneous()))
    ]
    assert held[0] < 0.92
    assert held[1] == approx(0.95, abs=0.015)


def test_the_delta_method_on_a_closed_form():
    spells = spell_frame(200, 1, truth={("healthy", "dead"): (0.5, 0.01, {})}, ill_at_entry=0)
    with pytest.warns(ms.MsltWarning):
        life = (
            ms.MultistateModel(histories(spells), "1").fit().delta().life_table(ages=[60, 61], level=0.9).expectancy(60)
        )
    deaths = spells["destination"].count()
    mean = (spells["stop"] - spells["start"]).sum() / deaths  # 1 / rate, whose log has variance 1 / deaths
    expected = [mean, mean / deaths**0.5, mean * (1 - stats.norm.ppf(0.95) / deaths**0.5)]
    assert_allclose(rows(life, initial="all", state="total")[["estimate", "se", "lower"]], [expected], rtol=1e-6)


@pytest.mark.parametrize("kind", ["difference", "ratio"])
@pytest.mark.parametrize("fit", [FIT.delta(), FIT.bootstrap(999, seed=1)], ids=["delta", "bootstrap"])
def test_a_p_value_is_the_level_at_which_the_interval_reaches_no_effect(fit, kind):
    where = {"initial": "healthy", "state": "ill"}
    p = value(table_of(fit).contrast({"smoker": 0}, kind=kind).tests().expectancy(65), "p", **where)
    row = rows(table_of(fit, level=1 - p).contrast({"smoker": 0}, kind=kind).expectancy(65), **where)
    assert 0.004 < p < 0.9
    assert value(row, "lower") == approx(float(kind == "ratio"), abs=0.05 * value(row, "se"))


def test_a_statistic_of_ones_own():
    table = table_of(FIT.bootstrap(50, seed=1))
    wide = rows(table.draws().expectancy(65), smoker=1, initial="ill").pivot(
        index="draw", columns="state", values="value"
    )
    expected = rows(table.share(65), smoker=1, initial="ill", state="healthy")
    assert_allclose(table.summarise(wide["healthy"] / wide["total"]), expected[["estimate", "se", "lower", "upper"]])
    with pytest.raises(ms.ModelError, match="needs a contrast"):
        table.tests().expectancy(65)
