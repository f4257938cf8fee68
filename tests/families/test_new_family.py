"""A family from outside the package: after one registration, checks, saving, the study file and the report work."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msltreg as ms
from msltreg._core.ages import BandGrid
from msltreg._core.stored import StoredAs
from msltreg.estimation.regression import Regression, coefficients_of
from msltreg.families import registry
from msltreg.families.base import PREDICTOR_KEYS, Component, Predictor
from msltreg.families.exposure import RiskSetFamily, collapse
from msltreg.families.loglinear import log_linear_rates
from msltreg.families.poisson.collapsed import Collapsed
from msltreg.formula.design import Design
from msltreg.formula.parsing import parse_formula
from msltreg.study.cli import main


@dataclass(frozen=True)
class Weibull(RiskSetFamily):
    """Proportional hazards whose cumulative hazard is exp(formula) × (age / 100)^shape, for a given shape."""

    formula: str
    shape: float

    def _component(self, risk):
        regression = WeibullRegression(risk, parse_formula(self.formula), self.shape)
        words = f"Weibull regression on {self.formula}, with shape {self.shape:g}"
        return Component(
            WeibullRates((risk.transition,), (words,), "weibull", regression.design, self.shape), [regression]
        )

    def _for_ratios(self):
        return ms.Poisson(f"log(age) + {self.formula}")  # which check_markov() can give a term for the past


class WeibullRegression(Regression):
    """A Poisson likelihood, with each spell's rise of the cumulative baseline as its exposure."""

    def __init__(self, risk, formula, shape):
        rise = (risk.stop / 100) ** shape - (risk.start / 100) ** shape
        cells = collapse(risk, formula.covariates(), np.arange(len(rise)), {}, risk.events, rise)
        self.transitions = (risk.transition,)
        self.design = Design.learn(formula, risk.subject, cells.sample, risk.knot_cache)
        self.coefficients = coefficients_of(self.design, risk.transition)
        self.basis = self.design.basis
        self.cells = Collapsed(cells, self.design)

    def likelihood(self, weights):
        return self.cells.likelihood(weights)

    def scores(self, parameters):
        return self.cells.scores(parameters)


@dataclass(frozen=True, eq=False)
class WeibullRates(Predictor):
    """Each year of age has the mean hazard over it."""

    design: Design
    shape: float

    @property
    def variables(self):
        return self.design.formula.variables()

    def edges(self, first, last):
        return BandGrid.of(1).covering(first, last)

    def bind(self, prediction_rows, starts, durations):
        ratios = log_linear_rates((self.design,), prediction_rows, [starts])
        ages = np.floor(starts)[:, None, None]
        return lambda parameters: ratios(parameters) * (((ages + 1) / 100) ** self.shape - (ages / 100) ** self.shape)


def unregister():
    registry.FAMILIES.pop("weibull", None)
    registry.STORED.pop("weibull", None)


@pytest.fixture(autouse=True)
def registered():
    registry.register("weibull", Weibull, StoredAs("weibull", WeibullRates, f"{PREDICTOR_KEYS} design shape"))
    yield
    unregister()


SHAPE, SMOKERS, AGES = 6, ms.grid(smoker=[0, 1]), range(50, 111)


def cohort(n=1500):
    """Illness and death both have Weibull hazards. Smoking doubles the first, and illness triples the second."""
    rng = np.random.default_rng(1)
    entry, smoker = rng.uniform(50, 70, n), rng.integers(0, 2, n)

    def next_event(age, scale):
        return 100 * ((age / 100) ** SHAPE + rng.exponential(size=n) / scale) ** (1 / SHAPE)

    onset, death = next_event(entry, 3 * 2**smoker), next_event(entry, 2)
    death = np.where(onset < death, next_event(onset, 6), death)
    exit = np.minimum(death, entry + 25)
    columns = {
        "entry": entry,
        "onset": np.where(onset < exit, onset, np.nan),
        "exit": exit,
        "died": death == exit,
    }
    return pd.DataFrame({"id": range(n), "smoker": smoker, **columns}).round(6)


PEOPLE = cohort()
DATA = ms.Histories.from_onsets(PEOPLE, id="id", entry="entry", exit="exit", died="died", onsets={"ill": "onset"})


@pytest.fixture
def fit():
    return ms.MultistateModel(DATA, Weibull("smoker", SHAPE)).fit()


def onset_of(frame):
    return frame[frame["destination"] == "ill"]


def test_estimates_and_errors_have_their_closed_forms(fit):
    # Each group's scale is its onsets over its rise of (age / 100)^shape, and the log of that has variance 1 / onsets.
    rise = (PEOPLE["onset"].fillna(PEOPLE["exit"]) / 100) ** SHAPE - (PEOPLE["entry"] / 100) ** SHAPE
    onsets = PEOPLE.groupby("smoker")["onset"].count().to_numpy()
    scales = onsets / rise.groupby(PEOPLE["smoker"]).sum().to_numpy()
    found = onset_of(fit.coefficients())
    assert_allclose(found["estimate"], np.log([scales[0], scales[1] / scales[0]]), rtol=1e-7)
    assert_allclose(found["se"], np.sqrt([1 / onsets[0], np.sum(1 / onsets)]), rtol=1e-5)


def test_years_lived_are_the_integral_of_weibull_survival(fit):
    exits = fit.coefficients().query("origin == 'healthy' and term == 'Intercept'")
    ages = np.arange(50.005, 130, 0.01)
    survival = np.exp(-np.exp(exits["estimate"]).sum() * ((ages / 100) ** SHAPE - 0.5**SHAPE))
    years = fit.life_table({"smoker": 0}, ages=AGES).expectancy(50)
    assert_allclose(
        years.query("initial == 'healthy' and state == 'healthy'")["estimate"].item(), 0.01 * survival.sum(), rtol=1e-3
    )


def test_bootstrap_errors_agree_with_the_delta_method(fit):
    drawn, delta = (
        one.life_table(SMOKERS, ages=AGES).expectancy(50) for one in (fit.bootstrap(300, seed=1, n_jobs=1), fit.delta())
    )
    assert_allclose(drawn["se"], delta["se"], rtol=0.15)


def test_the_checks_find_no_fault_with_the_true_model(fit):
    events = fit.check_events().groupby(["origin", "destination"])[["observed", "expected"]].sum()
    assert_allclose(events["expected"], events["observed"], rtol=0.005)
    shares = fit.check_prevalence().query("people > 300")
    assert_allclose(shares["expected"], shares["observed"], atol=0.04)
    past = fit.check_markov().set_index("origin").loc["ill"]
    assert past["lower"] < 1 < past["upper"]


def test_checks_that_a_family_does_not_offer_are_refused(fit, monkeypatch):
    monkeypatch.delattr(Weibull, "_for_ratios")
    with pytest.raises(ms.ModelError, match="Weibull cannot take a term for the past"):
        fit.check_markov()
    with pytest.raises(ms.ModelError, match="Only Cox models"):
        fit.check_proportional_hazards()


def test_data_that_it_does_not_take_are_refused():
    with pytest.raises(ms.ModelError, match="Weibull needs the exact age of every move"):
        ms.MultistateModel(DATA.to_panel(2), Weibull("smoker", SHAPE))


def test_a_saved_fit_opens_only_while_its_family_is_registered(fit, tmp_path):
    fit.delta().save(tmp_path / "fit.mslt")
    loaded, fresh = (one.life_table(SMOKERS, ages=AGES) for one in (ms.load(tmp_path / "fit.mslt"), fit.delta()))
    assert_frame_equal(loaded.expectancy(50), fresh.expectancy(50))
    unregister()
    with pytest.raises(ms.DataError, match=r"a family that is not registered here \('weibull'\)"):
        ms.load(tmp_path / "fit.mslt")
    with pytest.raises(ms.ModelError, match="WeibullRates cannot be saved until its family is registered"):
        fit.save(tmp_path / "other.mslt")


def test_the_report_describes_it(fit, tmp_path):
    fit = fit.delta()
    report = ms.Report(fit, fit.life_table(SMOKERS, ages=AGES))
    assert "Weibull regression on smoker, with shape 6" in report.methods
    report.save(tmp_path / "report.html")
    assert "hazard ratio" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()


STUDY = """
[data]
file = "people.csv"
shape = "onsets"
id = "id"
entry = "entry"
exit = "exit"
died = "died"
onsets = { ill = "onset" }

[model]
hazards = { family = "weibull", formula = "smoker", shape = 6 }

[table]
ages = [50, 110]
profiles = { smoker = [0, 1] }

[inference]
method = "delta"
"""


def test_a_study_file_can_name_it(fit, tmp_path):
    PEOPLE.to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    assert CliRunner().invoke(main, ["run", str(tmp_path / "study.toml")]).exit_code == 0
    written = pd.read_csv(next(tmp_path.rglob("coefficients.csv")))
    assert_allclose(written["estimate"], fit.coefficients()["estimate"], rtol=1e-5)
