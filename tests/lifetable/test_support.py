"""What a table says of the ages that its results rest on, and of the moves that it cannot count."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import msltreg as ms
from msltreg.lifetable.schedule import Caveat
from tests.builders import given_rates, rate_frame, value

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

GOMPERTZ = {
    ("healthy", "ill"): lambda age, x=0: 0.02 * np.exp(0.06 * (age - 60)),
    ("healthy", "dead"): lambda age, x=0: 0.008 * np.exp(0.1 * (age - 60)),
    ("ill", "dead"): lambda age, x=0: 0.03 * np.exp(0.07 * (age - 60)),
}
AGES = range(40, 111)


def estimated(rates=None, healthy=(40, 110), ill=(40, 110), **fields):
    """Known rates, as if from data that cover these ages."""
    rates = rates or given_rates(GOMPERTZ, AGES)
    return ms.Rates(replace(rates._schedule, observed_ages=np.array([healthy, ill], dtype=float), **fields))


def said(job):
    with warnings.catch_warnings(record=True, action="always") as given:
        job()
    return [str(warning.message) for warning in given]


@pytest.mark.parametrize(
    "ask",
    [
        lambda table: table.expectancy(85),
        lambda table: table.share(85),
        lambda table: table.years_sd(85),
        lambda table: table.lifetime_risk("ill", 85),
        lambda table: table.onset_age("ill", 85),
        lambda table: table.episodes(85),
        lambda table: table.episode_length(85),
        lambda table: table.transitions(85),
        lambda table: table.mean_wait(85),
        lambda table: table.occupancy(85),
        lambda table: table.unbroken_stay(85, at=90),
        lambda table: table.person_years(85),
    ],
)
def test_a_result_at_an_age_beyond_the_data_warns_once(ask):
    table = estimated(healthy=(40, 82), ill=(40, 82)).life_table()
    (message,) = said(lambda: ask(table))
    assert re.search("100% of .* 85.* outside the observed ages, 40 to 82", message)


def test_the_share_extrapolated_is_that_of_the_years_and_until_removes_it():
    table = estimated(healthy=(40, 82), ill=(40, 82)).life_table()
    within = value(table.expectancy(75, until=82), initial="all", state="total")
    with pytest.warns(ms.MsltWarning) as given:
        whole = value(table.expectancy(75), initial="all", state="total")
    assert str(given[0].message).startswith(f"{1 - within / whole:.0%} of the expectancy at 75")
    assert not said(lambda: (table.expectancy(), table.occupancy(), table.to_frame(), repr(table)))
    assert "the time from 40 to 100" in said(lambda: table.occupancy(40, at=100))[0]


def test_the_row_of_a_state_that_was_only_seen_later():
    table = estimated(ill=(65, 110)).life_table()
    assert "of those then in 'ill'" in said(lambda: table.expectancy(40))[0]
    assert not said(lambda: (repr(table), table.expectancy(65), ms.plot.expectancy_bars(table)))


def test_after_calibration_only_moves_between_living_states_are_extrapolated():
    rates = estimated(given_rates(GOMPERTZ, range(60, 91)), (55, 70), (55, 70), calibration="the people observed")
    (message,) = said(rates.life_table)
    assert "transitions between living states" in message
    assert "Calibrating" not in message
    assert not said(estimated(rates, (55, 110), (55, 70)).life_table)


def test_advice_on_a_clock_from_entry_does_not_speak_of_old_age():
    rates = given_rates(dict.fromkeys(GOMPERTZ, 0.05), range(11))
    messages = " ".join(said(estimated(rates, (0, 10), (0, 10)).life_table))
    assert "open interval" in messages
    assert "no later onset" in messages
    assert not re.search("110|national", messages)
    assert not said(lambda: estimated(rates, (0, 10), (0, 10)).life_table(closure=20))


def test_a_caveat_warns_only_where_results_rest_on_it():
    def rates(first):
        return estimated(caveats=(Caveat("A curve takes over.", "healthy", first),))

    assert not said(rates(98).life_table)
    assert said(rates(60).life_table) == ["A curve takes over."]
    assert said(lambda: rates(90).life_table().expectancy(92)) == ["A curve takes over."]
    assert said(rates(98).to_frame) == ["A curve takes over."]
    assert "A curve takes over." in said(lambda: ms.birth_death_table(rates(60)))
    short = estimated(given_rates(GOMPERTZ, range(40, 61)), caveats=rates(60)._schedule.caveats)
    assert not said(lambda: (short.life_table(closure="truncate").expectancy(55), short.life_table(closure=20)))


def test_a_spike_matters_though_hardly_any_years_are_lived_in_it():
    frame = rate_frame(GOMPERTZ, AGES)
    frame.loc[(frame["age"] == 41) & (frame["origin"] == "healthy") & (frame["destination"] == "dead"), "rate"] = 8
    frame = frame[frame["age"] > 40]
    rates = estimated(ms.Rates.from_frame(frame), caveats=(Caveat("Very few are at risk.", "healthy", 41, 42),))
    assert said(rates.life_table) == ["Very few are at risk."]
    assert not said(estimated(caveats=(Caveat("Very few are at risk.", "healthy", 99, 100),)).life_table)


def test_a_closure_given_as_a_number_stops_the_count_of_onsets():
    table = given_rates(GOMPERTZ, range(65, 81)).life_table(closure=7)
    for ask in (lambda: table.lifetime_risk("ill"), lambda: table.onset_age("ill"), table.episodes, table.transitions):
        (message,) = said(ask)
        assert "before 80" in message
    assert not said(lambda: (table.lifetime_risk("ill", until=80), table.lifetime_risk("dead"), table.expectancy()))
    assert not said(given_rates(GOMPERTZ, AGES).life_table(closure=1).episodes)


def stepwise(step):
    """Onset at 0.05 a year against death at 0.03, so the risk is 5 / 8; the ill die at 0.3."""
    p = expm(step * np.array([[-0.08, 0.05, 0.03], [0, -0.3, 0.3], [0, 0, 0]]))
    moves = [("healthy", "ill", p[0, 1]), ("healthy", "dead", p[0, 2]), ("ill", "dead", p[1, 2])]
    rows = [(age, *move) for age in (60, 60 + step) for move in moves]
    return ms.Rates.from_probabilities(pd.DataFrame(rows, columns=["age", "origin", "destination", "p"])).life_table()


def test_long_steps_warn_with_the_risk_in_continuous_time():
    table = stepwise(2)
    assert "would be about 0.625" in said(lambda: table.lifetime_risk("ill", 60))[0]
    assert "would be about 0.625" in said(lambda: table.episodes(60))[0]
    assert "would be about 72.5" in said(lambda: stepwise(8).onset_age("ill", 60))[0]
    assert said(table.transitions)
    assert not said(lambda: (table.expectancy(), table.lifetime_risk("dead")))


def test_short_steps_do_not_warn():
    table = stepwise(1 / 12)
    assert value(table.lifetime_risk("ill", 60), initial="healthy") == pytest.approx(5 / 8, rel=0.02)
    assert not said(lambda: (table.episodes(), table.transitions(), table.onset_age("ill"), table.episode_length()))
