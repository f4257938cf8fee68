"""The Markov test must not mistake the clock for the past, and must still find a past that matters."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from msltreg._core.errors import recording
from msltreg.families.exposure import DOUBLING_BANDS
from tests.cohorts import histories, lives, panel, people, spell_frame, visit_frame

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")


def trial(seed, n=1000, *, is_markov=True):
    """After relapse the death rate is t / 6. In a Markov process t counts from entry, and otherwise from relapse."""
    rng = np.random.default_rng(seed)
    relapse, direct = 3 * rng.weibull(1.5, n), rng.exponential(30, n)
    rise = 12 * rng.exponential(size=n)
    death = np.where(relapse < direct, np.sqrt(relapse**2 + rise) if is_markov else relapse + np.sqrt(rise), direct)
    end = np.minimum(death, 8)
    frame = pd.DataFrame({"exit": end, "died": death < 8, "relapse": np.where(relapse < end, relapse, np.nan)})
    frame["arm"] = rng.choice(["A", "B"], n)
    return ms.Histories.from_onsets(frame, exit="exit", died="died", onsets={"relapse": "relapse"})


MODELS = {
    "constant rates": lambda data: ms.MultistateModel(data, "arm"),
    "Gompertz rates by arm": lambda data: ms.MultistateModel(data, "age * arm"),
    "Cox": lambda data: ms.MultistateModel(data, ms.Cox("arm")),
    "panel": lambda data: ms.MultistateModel(data.to_panel(0.5), "1"),
    "logit panel": lambda data: ms.MultistateModel(data.to_panel(0.5), ms.Logit("1", step=0.5)),
}


@pytest.mark.parametrize("model", MODELS)
def test_in_a_trial_only_the_later_state_is_tested_and_only_its_past_rejects(model):
    markov, other = (MODELS[model](trial(2, is_markov=truth)).fit().check_markov() for truth in (True, False))
    assert markov[["origin", "destination"]].to_numpy().tolist() == [["relapse", "dead"]]
    assert markov["p"].item() > 0.01
    assert other["p"].item() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("model", ["constant rates", "Gompertz rates by arm", "panel"])
def test_the_size_is_five_percent_though_the_shape_over_the_clock_is_wrong(model):
    p = np.array([MODELS[model](trial(seed, 500)).fit().check_markov()["p"].item() for seed in range(200)])
    assert 3 <= (p < 0.05).sum() <= 19  # the 99.5% range of a binomial count with mean 10


def test_a_cohort_is_not_rejected_for_lacking_a_term_in_age():
    """Everyone enters at 60, so long stays are those of the old."""
    rng = np.random.default_rng(1)
    spells = lives(people(4000, rng, ages=(60, 60)), rng, years=35)
    assert ms.MultistateModel(histories(spells), "1").fit().check_markov()["p"].min() > 0.01


def test_the_models_own_shape_in_age_is_kept_where_it_serves():
    """The row is then the coefficient of the same term in the user's own model."""
    data = histories(spell_frame(1500, 1, ill_at_entry=0))
    own = ms.Poisson("age + np.log2(duration)", duration_bands=DOUBLING_BANDS)
    added = ms.MultistateModel(data, {"healthy": "age", "ill": own}).fit().coefficients()
    found = ms.MultistateModel(data, "age").fit().check_markov().query("origin == 'ill'")
    assert found["p"].tolist() == pytest.approx(added.query("term == 'np.log2(duration)'")["p"].tolist(), rel=1e-5)


def test_competing_risks_from_a_common_start_have_nothing_to_test():
    data = histories(trial(1).to_frame().query("origin == 'healthy'"), absorbing=["relapse", "dead"])
    with pytest.raises(ms.ModelError, match="began at known and differing times"):
        ms.MultistateModel(data, ms.Cox("arm")).fit().check_markov()


def test_a_row_that_cannot_be_estimated_is_missing_and_nothing_is_said():
    """In this small panel, the direct death rate of those who have just recovered is estimated as 0."""
    fit = ms.MultistateModel(panel(visit_frame(spell_frame(300, 1, years=6), 1, years=6)), "age").fit()
    with recording() as said:
        assert fit.check_markov()["p"].isna().tolist() == [False, True, False, False]
    assert not said
