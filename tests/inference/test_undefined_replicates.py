"""A few infinite or undefined replicates leave percentile limits that hold whatever those replicates were."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from msltreg.inference.intervals import BootstrapPercentile
from tests.builders import rows
from tests.cohorts import TRUTH, histories, spell_frame

RULE = BootstrapPercentile("test", 199)
TOLD = "replicates some results are infinite or undefined"


def with_first(values, count, value):
    return np.concatenate([values[:1], np.full_like(values[:count], value), values[1 + count :]])


def test_limits_and_p_are_the_widest_that_any_values_of_the_undefined_would_give():
    values = np.random.default_rng(0).normal(1.5, 1, 200)
    undefined, low, high = (with_first(values, 3, value) for value in (np.nan, -99, 99))
    assert RULE.limits(undefined, 0.95) == (RULE.limits(low, 0.95)[0], RULE.limits(high, 0.95)[1])
    assert RULE.p_value(undefined) == RULE.p_value(low) > RULE.p_value(high)
    assert np.isnan(RULE.limits(with_first(values, 5, np.nan), 0.95)).all()


def test_a_band_counts_undefined_curves_as_outside_it():
    rule, values = BootstrapPercentile("test", 4000), np.random.default_rng(0).normal(size=(4001, 10))
    values[0] = 0
    values[1:81, 3] = np.nan
    lower, upper = rule.band(values, 0.95)
    assert_allclose(((values[1:] >= lower) & (values[1:] <= upper)).all(axis=1).mean(), 0.95, atol=0.008)
    values[1:401, 3] = np.nan  # too many: that point has no band, and the others keep theirs
    assert np.isnan(rule.band(values, 0.95)[0]).tolist() == [point == 3 for point in range(10)]


@pytest.fixture(scope="module")
def table():
    """A rare group has four deaths among the ill, so in about 2% of replicates its ill never die."""
    spells = spell_frame(900, 2, truth={move: rate for move, rate in TRUTH.items() if move != ("ill", "healthy")})
    ill = rows(spells, origin="ill")
    died = ill["destination"] == "dead"
    never_ill = spells.loc[~spells["id"].isin(ill["id"]), "id"]
    spells["rare"] = 1 * spells["id"].isin([*ill["id"][died][:4], *ill["id"][~died][:12], *never_ill[:60]])
    fit = ms.MultistateModel(histories(spells), "smoker + rare").fit().bootstrap(400, seed=1, n_jobs=1)
    return fit.life_table(ms.grid(smoker=[0, 1]), ages=range(60, 90), others="sample").for_initial("healthy")


VIEWS = {
    "difference": lambda table: table.contrast({"smoker": 0}).tests().expectancy(60),
    "ratio": lambda table: table.contrast({"smoker": 0}, kind="ratio").tests().expectancy(60),
    "share": lambda table: table.share(60),
    "group": lambda table: table.group({"alive": ["healthy", "ill"]}).contrast({"smoker": 0}).expectancy(60),
    "decomposition": lambda table: table.decompose({"smoker": 0}, 60),
    "band": lambda table: table.contrast({"smoker": 0}).simultaneous().expectancy([60, 65, 70]),
    "band of a ratio": lambda table: table.contrast({"smoker": 0}, kind="ratio").simultaneous().expectancy([60, 70]),
}


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
@pytest.mark.parametrize("view", VIEWS)
def test_results_keep_their_limits_and_the_user_is_told(table, view):
    with pytest.warns(ms.MsltWarning, match=TOLD):
        found = VIEWS[view](table)
    assert np.isfinite(found.filter(["lower", "upper", "p"])).all(axis=None)
    assert ((found["lower"] <= found["estimate"]) & (found["estimate"] <= found["upper"])).all()


@pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
def test_a_statistic_of_ones_own_does_too(table):
    totals = rows(table.draws().expectancy(60), state="total").pivot(index="draw", columns="smoker", values="value")
    gaps = totals[1] - totals[0]
    assert 0 < gaps.isna().sum() < 10
    with pytest.warns(ms.MsltWarning, match=TOLD):
        found = table.summarise(gaps).iloc[0]
    replicates = gaps.iloc[1:]
    assert_allclose(found["lower"], np.quantile(replicates.fillna(-1e9), 0.025, method="weibull"))
    assert_allclose(found["upper"], np.quantile(replicates.fillna(1e9), 0.975, method="weibull"))
