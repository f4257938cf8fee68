"""What a table says of the ages that its results rest on, and of the moves that it cannot count."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import msltreg as ms
from msltreg.lifetable.schedule import Caveat
from tests.builders import given_rates, rate_frame, value
from tests.cohorts import histories, spell_frame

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
    return ms.Rates(rates._schedule.with_provenance(observed_ages=np.array([healthy, ill], dtype=float), **fields))


def said(job):
    with warnings.catch_warnings(record=True, action="always") as given:
        job()
    return [str(warning.message) for warning in given]


def said_of_life(rates, **options):
    return said(lambda: rates.life_table(**options).for_initial("all").expectancy())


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
    rates = estimated(given_rates(GOMPERTZ, range(60, 91)), (55, 70), (55, 70), is_calibrated=True)
    (message,) = said_of_life(rates)
    assert "transitions between living states" in message
    assert "Calibrating" not in message
    assert not said_of_life(estimated(rates, (55, 110), (55, 70)))


def test_advice_on_a_clock_from_entry_does_not_speak_of_old_age():
    rates = given_rates(dict.fromkeys(GOMPERTZ, 0.05), range(11))
    messages = " ".join(said_of_life(estimated(rates, (0, 10), (0, 10))))
    assert "open interval" in messages
    assert "no later onset" in messages
    assert not re.search("110|national", messages)
    assert not said_of_life(estimated(rates, (0, 10), (0, 10)), closure=20)


def test_a_caveat_warns_only_where_results_rest_on_it():
    def rates(first):
        return estimated(caveats=(Caveat("A curve takes over.", "healthy", first),))

    assert not said_of_life(rates(98))
    assert said_of_life(rates(60)) == ["A curve takes over."]
    assert said(lambda: rates(90).life_table().expectancy(92)) == ["A curve takes over."]
    assert said(rates(98).to_frame) == ["A curve takes over."]
    assert "A curve takes over." in said(lambda: ms.birth_death_table(rates(60)))
    short = estimated(given_rates(GOMPERTZ, range(40, 61)), caveats=rates(60)._schedule.provenance.caveats)
    assert not said(
        lambda: (short.life_table(closure="truncate").expectancy(55), short.life_table(closure=20).to_frame())
    )


def test_a_spike_matters_though_hardly_any_years_are_lived_in_it():
    frame = rate_frame(GOMPERTZ, AGES)
    frame.loc[(frame["age"] == 41) & (frame["origin"] == "healthy") & (frame["destination"] == "dead"), "rate"] = 8
    frame = frame[frame["age"] > 40]
    rates = estimated(ms.Rates.from_frame(frame), caveats=(Caveat("Very few are at risk.", "healthy", 41, 42),))
    assert said_of_life(rates) == ["Very few are at risk."]
    assert not said_of_life(estimated(caveats=(Caveat("Very few are at risk.", "healthy", 99, 100),)))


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


def short_study(**fields):
    """Followed to 70, in a table that ends at 80: most of life lies beyond both."""
    return estimated(given_rates(GOMPERTZ, range(50, 81)), (50, 70), (50, 70), **fields).life_table()


def test_a_result_that_stops_within_the_data_gets_no_warning_of_later_ages():
    def ask():
        table = short_study(caveats=(Caveat("A curve takes over.", "healthy", 70),))
        table.expectancy(50, until=70), table.lifetime_risk("ill", 60, until=65), table.occupancy(50, at=70)

    assert not said(ask)


@pytest.mark.parametrize(
    "ask",
    [
        lambda table: table.expectancy(50),
        lambda table: table.for_initial("healthy").lifetime_risk("ill", 50),
        lambda table: table.occupancy(),
        lambda table: table.prevalence(),
        lambda table: table.to_frame(),
    ],
)
def test_every_result_for_the_whole_of_life_shows_the_tables_warnings_once(ask):
    table = short_study()
    assert len(table.warnings) == 2
    assert said(lambda: ask(table)) == list(table.warnings)
    assert not said(lambda: ask(table))


def test_sullivans_method_shows_its_tables_warnings():
    fit = ms.MultistateModel(histories(spell_frame(300, 1)), "age", prevalence="age").fit()
    assert "still alive at 80" in said(lambda: fit.sullivan(ages=range(65, 81)))[0]


def test_an_until_that_lies_too_far_is_told_so_and_is_not_advised():
    messages = said(lambda: short_study().for_initial("healthy").expectancy(50, until=100))
    assert ["is lived after 80" in messages[0], "outside the observed ages" in messages[1]] == [True, True]
    assert not re.search("until|closure", " ".join(messages))


def test_until_is_not_advised_for_ages_before_the_data():
    (message,) = said_of_life(estimated(healthy=(60, 110), ill=(60, 110)))
    assert "by starting later" in message
    assert "until" not in message


def test_years_in_a_state_that_everyone_soon_leaves_are_not_spread_over_its_band():
    stays = given_rates({("healthy", "ill"): 30.0, ("healthy", "dead"): 2.0, ("ill", "dead"): 40.0}, [0, 1])
    assert not said_of_life(estimated(stays, (0, 0.25), (0, 0.25)))
    (message,) = said_of_life(estimated(stays, (0, 0.05), (0, 1)))
    # Of 1/32 + 30/32/40 years in all, exp(-32 × 0.05)/32 are lived in the first state after the data end.
    assert message.startswith(f"{np.exp(-1.6) / (1 + 30 / 40):.0%} of the expectancy")
    assert "0 to 0.05 for 'healthy'" in message


def test_an_age_is_warned_of_however_many_others_are_asked_for():
    table = estimated(caveats=(Caveat("Very few are at risk.", "healthy", 60, 61),)).life_table()
    alone = said(lambda: table.for_initial("all").expectancy(60, until=62))
    assert alone == ["Very few are at risk."]
    again = estimated(caveats=(Caveat("Very few are at risk.", "healthy", 100, 101),)).life_table().for_initial("all")
    assert said(lambda: again.expectancy(100)) == said(lambda: again.expectancy([40, 50, 60, 70, 100, 105])) == alone


def matrix_table(matrix, states):
    rows = [(age, states[i], states[j], p) for age in range(40) for (i, j), p in np.ndenumerate(matrix)]
    frame = pd.DataFrame(rows, columns=["age", "origin", "destination", "p"])
    return ms.Rates.from_probabilities(frame, end=40).life_table(closure="truncate")


@pytest.mark.parametrize("staying", [0, 0.01], ids=["a tunnel", "nearly a tunnel"])
def test_probabilities_that_no_rates_give_are_not_compared_with_rates(staying):
    """With rates, most who enter 'acute' would be in 'chronic' by the year's end, and here none are."""
    matrix = [[0.9, 0.06, 0, 0.04], [0, staying, 0.85 - staying, 0.15], [0, 0, 0.88, 0.12]]
    table = matrix_table(matrix, ["well", "acute", "chronic", "dead"])
    messages = said(lambda: (table.expectancy(0, values={"well -> dead": 1}), table.episodes(0)))
    # Rates do reproduce the course of those who start in a state that some stay in, so that row is still compared.
    assert bool(messages) == bool(staying)
    assert all("For those in 'acute'" in message for message in messages)


def test_fitted_probabilities_that_no_rates_give_are_warned_of_without_a_figure():
    frame = pd.DataFrame(
        [(age, *move) for age in (60, 61) for move in [("a", "b", 0.2), ("b", "c", 0.8), ("c", "dead", 0.1)]],
        columns=["age", "origin", "destination", "p"],
    )
    fitted = ms.Rates(ms.Rates.from_probabilities(frame)._schedule.with_provenance(source=np.zeros(1)))
    (message,) = said(lambda: fitted.life_table().for_initial("a").onset_age("b", 60))
    assert "could not be worked out" in message
    assert "would be about" not in message


@pytest.mark.parametrize("how", ["by", "strata"])
def test_one_groups_short_follow_up_is_not_held_against_another(how):
    """The men die young, and are followed while nearly all do. The women live on, and are followed for longer."""
    rng = np.random.default_rng(1)
    sex = np.repeat(["F", "M"], 1500)
    death = 60 + rng.exponential(np.where(sex == "F", 8, 2))
    end = np.minimum(death, np.where(sex == "F", 100, 68))
    frame = pd.DataFrame({"id": range(3000), "start": 60, "stop": end, "origin": "alive", "sex": sex})
    data = histories(frame.assign(destination=np.where(death == end, "dead", None)))
    model = ms.MultistateModel(data, "1", by="sex") if how == "by" else ms.MultistateModel(data, ms.Cox(strata="sex"))
    fit = model.fit()

    def heard(sexes, age):
        return said(lambda: fit.life_table(ms.grid(sex=sexes), ages=range(60, 111)).expectancy(age))

    assert heard(["F"], 60) == heard(["M"], 60) == heard(["F", "M"], 60) == []
    assert not heard(["F"], 67)
    assert len(heard(["F", "M"], 67)) == len(heard(["M"], 67)) > 0
    assert how == "strata" or "for sex=M" in heard(["F", "M"], 67)[0]
