"""Every exact indicator against a large simulation, with recovery and rates that change with age."""

import pytest

import msltreg as ms
from msltreg import simulate
from tests.builders import AGEING, given_rates, rate_frame
from tests.expected_warnings import only_warnings
from tests.simulation.examples import (
    AFTER_ADMISSION,
    AFTER_ONSET,
    HOSPITAL,
    assert_within_monte_carlo_error,
    duration_rates,
    z_scores,
)

pytestmark = only_warnings("hidden_moves")

AGES = range(60, 86)  # a quarter or so are still alive in the open band
RADIX = {"healthy": 0.8, "ill": 0.2}

MODELS = {
    "markov": (lambda: given_rates(AGEING, AGES), RADIX, None),
    "probabilities": (lambda: ms.Rates.from_probabilities(rate_frame(AGEING, AGES), probability="rate"), RADIX, None),
    "timed": (lambda: ms.Rates.from_probabilities(rate_frame(AGEING, AGES), probability="rate"), RADIX, 0.2),
    "semi-markov": (lambda: duration_rates(AGEING, AGES, AFTER_ONSET), RADIX, None),
    "hospital": (lambda: duration_rates(HOSPITAL, AGES, AFTER_ADMISSION), {"home": 0.9, "hospital": 0.1}, None),
}


def all_scores(model, n):
    """The cohort at its first age and, with its own mix of durations, later; then those who enter each state at 70."""
    make, radix, timing = MODELS[model]
    rates = make()
    table, cohort = rates.life_table(radix, timing=timing), simulate(rates, n, radix=radix, timing=timing, seed=1)
    yield z_scores(table, cohort, 60)
    yield z_scores(table, cohort, 70)
    for seed, state in enumerate(radix, 2):
        yield z_scores(table, simulate(rates, n, radix=state, entry=70, timing=timing, seed=seed), 70, state)


@pytest.mark.parametrize(
    ("model", "n"),
    [(model, 40_000) for model in ("markov", "probabilities", "semi-markov")]
    + [pytest.param(model, 1_000_000, marks=pytest.mark.slow) for model in MODELS],
)
def test_every_indicator(model, n):
    for scores in all_scores(model, n):
        assert_within_monte_carlo_error(scores)
