"""Two tables may differ only in their people, or some other difference would pass for composition."""

import numpy as np
import pandas as pd
import pytest

import msltreg as ms

pytestmark = pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")

PROFILES = ms.grid(a=range(7))  # more than the assumptions spell out a radix for


@pytest.fixture(scope="module")
def fit():
    rng, n = np.random.default_rng(1), 1000
    entry = rng.uniform(50, 80, n)
    onset, direct = entry + rng.exponential(15, n), entry + rng.exponential(30, n)
    death = np.where(onset < direct, onset + rng.exponential(8, n), direct)
    end = np.minimum(death, entry + 15)
    frame = pd.DataFrame(
        {"entry": entry, "exit": end, "died": death <= end, "onset": np.where(onset < end, onset, np.nan)}
    )
    frame = frame.assign(a=rng.integers(7, size=n), b=rng.integers(2, size=n))
    histories = ms.Histories.from_onsets(frame, entry="entry", exit="exit", died="died", onsets={"ill": "onset"})
    return ms.MultistateModel(histories, "age + a + b").fit()


def table(fit, scale=None, span=None, people=(0, 1), **options):
    rates = fit.rates(PROFILES, ages=range(50, 91), others=pd.DataFrame({"b": people}))
    return (rates if scale is None else rates.scenario(scale, ages=span, name="policy")).life_table(**options)


def mixes(ill):
    return pd.concat([PROFILES.assign(state="healthy", share=1 - ill), PROFILES.assign(state="ill", share=ill)])


def composition(one, other):
    return one.decompose({"a": 0}, 50, reference_population=other).query("component == 'composition'").estimate


ONSET = {"healthy -> ill": 0.9}


@pytest.mark.parametrize(
    ("one", "other", "named"),
    [
        ({"scale": ONSET}, {"scale": {"healthy -> ill": 0.2}}, "scenarios"),
        ({"scale": ONSET}, {"scale": {"ill -> dead": 0.9}}, "scenarios"),
        ({"scale": ONSET}, {"scale": ONSET, "span": (60, 70)}, "scenarios"),
        ({"radix": mixes(0.1)}, {"radix": mixes(0.9)}, "radix"),
        ({"radix": [0.5, 0.5]}, {"radix": [0.5001, 0.4999]}, "radix"),
        ({"radix": "stable"}, {"radix": "healthy"}, "radix"),
        ({"closure": 5}, {"closure": 5.000001}, "closure"),
        ({"closure": "truncate"}, {}, "closure"),
        ({"method": "linear"}, {}, "step"),
        ({"method": "linear"}, {"method": ms.MeanDuration({"ill -> dead": 0.2})}, "step"),
        ({"method": ms.MeanDuration({"ill -> dead": 0.2})}, {"method": ms.MeanDuration({"ill -> dead": 0.8})}, "step"),
    ],
)
def test_any_other_difference_is_refused(fit, one, other, named):
    with pytest.raises(ms.ModelError, match=f"must share their [^.]*{named}"):
        composition(table(fit, **one), table(fit, **other))


def test_other_draws_are_refused(fit):
    with pytest.raises(ms.ModelError, match="must share their draws"):
        composition(*(table(fit.bootstrap(40, seed=seed, n_jobs=1)) for seed in (1, 2)))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"scale": {**ONSET, "ill -> dead": 2}}, {"scale": {("ill", "dead"): 2, **ONSET}}),
        ({"radix": mixes(0.25)}, {"radix": {"healthy": 75, "ill": 25}}),
        ({"radix": "stable"}, {"radix": "stable"}),
        ({"method": ms.MeanDuration({"ill -> dead": 0.2})}, {"method": ms.MeanDuration({"ill -> dead": 0.2})}),
    ],
)
def test_the_same_facts_however_spelt_leave_only_the_people(fit, one, other):
    ours = table(fit, **one)
    assert composition(ours, table(fit, **other)).abs().max() < 1e-9
    assert composition(ours, table(fit, people=[1], **other)).abs().max() > 1e-3
