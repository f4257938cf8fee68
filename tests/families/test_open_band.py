"""Counts whose last band is open, from a population with Gompertz mortality."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import msltreg as ms
from tests.builders import rows, value

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")
AGES = np.arange(60.005, 120, 0.01)
RATES = 0.01 * np.exp(0.1 * (AGES - 60))
ALIVE = np.exp(-0.1 * np.expm1(0.1 * (AGES - 60)))


def table(last=85, end=120, people=50_000, growth=0.0):
    """Expected deaths and person-years in 5-year bands, of which the last runs to `end`."""
    edges, years = [*range(60, last + 1, 5), end], 0.01 * people * ALIVE * np.exp(-growth * (AGES - 60))
    events, exposure = (np.histogram(AGES, edges, weights=own)[0] for own in (years * RATES, years))
    columns = {"age": edges[:-1], "n": events, "py": exposure, "w": np.diff(edges)}
    return pd.DataFrame(columns).assign(o="alive", d="dead")


def fitted(frame, formula="age", width=None, **options):
    counts = ms.Counts.from_frame(
        frame if width == "w" else frame.drop(columns="w"),
        age="age", origin="o", destination="d", events="n", exposure="py", width=width,
    )  # fmt: skip
    return ms.MultistateModel(counts, formula).fit(**options)


def expectancy(fit):
    return rows(fit.delta().life_table(ages=range(60, 111)).expectancy(60), state="total").iloc[:1]


@pytest.mark.filterwarnings("ignore:.*outside the observed")
@pytest.mark.parametrize("width", [None, 5, "w"])
@pytest.mark.parametrize("formula", ["age", "spline(age, knots=[62, 72, 85])"])
@pytest.mark.parametrize(("last", "growth"), [(85, 0), (80, 0), (80, 0.03)])
def test_an_open_band_gives_the_true_expectancy(last, growth, formula, width):
    fit = fitted(table(last, growth=growth), formula, width)
    with pytest.warns(ms.MsltWarning, match="held level across wide age bands"):
        years = expectancy(fit)
    assert value(years) == approx(0.01 * ALIVE.sum(), abs=0.1)  # 5-year bands themselves cost about this
    assert f"the band from {last} taken as open" in str(fit.summary())


@pytest.mark.parametrize("width", [None, 5])
def test_a_closed_band_stays_at_its_midpoint(width):
    import statsmodels.api as sm

    frame = table(end=90)
    glm = sm.GLM(frame["n"], sm.add_constant(frame["age"] + 2.5), sm.families.Poisson(), exposure=frame["py"]).fit()
    assert_allclose(fitted(frame, width=width).coefficients()[["estimate", "se"]].T, [glm.params, glm.bse], rtol=1e-6)


@pytest.mark.parametrize("engine", ["library", "arrays"])
def test_an_age_read_off_the_rates_does_not_also_steady_the_slope(engine):
    fit, closed = fitted(table(), engine=engine), fitted(table()[:-1]).coefficients()
    assert_allclose(fit.coefficients()[["estimate", "se"]], closed[["estimate", "se"]], rtol=1e-5)
    result = fit.results("alive -> dead")
    assert_allclose(np.c_[result.params, result.bse], closed[["estimate", "se"]], rtol=1e-5)
    last = fit.check_events().iloc[-1]
    assert last["expected"] == approx(last["observed"], rel=0.06)
    with pytest.warns(ms.MsltWarning, match="terms that the larger lacks"):
        assert fitted(table(), "C(age)").lr_test(fit)["df"][0] == 3


def test_counts_that_cannot_tell_warn():
    few_old = table().assign(n=lambda f: f["n"] * [1, 1, 1, 1, 1, 0.3], py=lambda f: f["py"] * [1, 1, 1, 1, 1, 0.3])
    with pytest.warns(ms.MsltWarning, match="do not show whether it is open"):
        fitted(few_old)
    fitted(few_old, width=5)
    with pytest.warns(ms.MsltWarning, match="no trend in the rates of the younger bands"):
        fitted(table(65), width="w")
