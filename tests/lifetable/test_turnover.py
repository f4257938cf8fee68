"""Liu and others' table for rapid turnover, and the exact route from the same inputs."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msltreg as ms
from msltreg.classic.birth_death import birth_death_table
from msltreg.classic.turnover import turnover_table
from msltreg.data.counts import Counts
from msltreg.empirical import occurrence_exposure
from tests.builders import by_state, given_rates, rate_frame, rows, value
from tests.lifetable.examples import CARE, STATES, WEEK, C, D, H, N

AT_80 = {  # the paper's Table 1
    (C, H): 0.1813, (C, N): 0.0239, (C, D): 0.0080,
    (H, C): 0.4292, (H, N): 0.4440, (H, D): 0.1268,
    (N, C): 0.1393, (N, H): 0.2920, (N, D): 0.1852,
}  # fmt: skip
DAYS = {H: 9.6, N: 380}


def transfer(chances, ages=(80,)):
    return ms.Rates.from_probabilities(rate_frame(chances, ages), probability="rate")


def test_the_papers_transition_probabilities_at_80():
    table = turnover_table(transfer(AT_80), DAYS, unit="days")
    ours = table.probabilities(80).set_index(["initial", "state"])["estimate"]
    assert [ours[C, C], ours[C, H], ours[C, N], ours[H, H]] == approx([0.8779, 0.0049, 0.0988, 0.0056], abs=2e-4)
    assert value(table.imbalance()) == approx(0.01, abs=5e-4)


@pytest.mark.parametrize("start", [C, H, N])
def test_one_year_follows_the_printed_equations(start):
    ch, cn, cd, hc, hn, _, nc, nh, nd = AT_80.values()
    y = 365.25 / 9.6
    z1, z2, z3, z4 = (0.5 * y - 1) / y, (y - 0.5) / y, (0.25 * y - 1) / y, (0.5 * y - 1.25) / y
    z5, z6 = (y - 2.5) / (2 * y), (0.5 * y - 0.25) / y
    survivors = {  # eqs. 5.12, 5.14 and 5.13
        C: [
            1 - (ch - ch * hc - ch * hn * z1 * nc - ch * hn * z1 * nh * hc) - cd
            - (cn - cn * 0.5 * nc - cn * 0.5 * nh * hc) - ch / y,
            ch / y + cn * 0.5 * nh / (y / 2),
            cn * (1 - 0.5 * nc - 0.5 * nh * hc - 0.5 * nd) + ch * hn - cn * 0.5 * nh / (y / 2),
        ],
        H: [
            hc + hn * z2 * nc - hc * z2 * cd - hc * z2 * ch / (y - 0.5),
            (hc * z2 * ch + hn * z2 * nh) / (y - 0.5),
            hn + hc * z2 * cn - hn * z2 * nd - hn * z2 * nh / (y - 0.5),
        ],
        N: [
            nc * (1 - 0.5 * cn - 0.5 * ch * hn - 0.5 * cd) + nh * hc - nc * 0.5 * ch / (y / 2),
            nh / y + nc * 0.5 * ch / (y / 2),
            1 - (nh - nh * hn - nh * hc * z1 * cn - nh * hc * z1 * ch * hn) - nd
            - (nc - nc * 0.5 * cn - nc * 0.5 * ch * hn) - nh / y,
        ],
    }[start]  # fmt: skip
    admissions = {  # eqs. 5.15 to 5.20
        C: [
            ch * (1 + (y - 1) / (2 * y) * hc * ch + (y - 1) * (y - 10) / (8 * y**2) * hc**2 * ch**2)
            + cn * 0.5 * nh + ch * hn * z1 * nh,
            cn * (1 + 0.5 * nh * hn) + ch * hn * (1 + z1 * nh * hn),
        ],
        H: [
            z2 * hc * ch * (1 + z4 * hc * ch + z4 * hn * nh) + z2 * hn * nh * (1 + z4 * hn * nh + z4 * hc * ch),
            hn * (1 + z2 * nh * hn + z2 * z5 * nh**2 * hn**2 + z2 * z6 * nc * cn) + z2 * hc * (cn + ch * hn),
        ],
        N: [
            nh * (1 + hn * z1 * nh + z3 * z1 * hn**2 * nh**2) + 0.5 * nc * ch + z1 * nh * hc * ch,
            nc * 0.5 * (cn + ch * hn) + nh * (hn + z1 * hc * cn),
        ],
    }[start]  # fmt: skip
    options = {"unit": "days", "radix": start, "closure": "truncate"}
    national = pd.DataFrame({"age": [80, 81], "qx": 0.06})
    table = turnover_table(transfer(AT_80, [80, 81]), DAYS, national=national, **options)
    alive = 0.94 * np.array(survivors) / sum(survivors)
    assert rows(table.to_frame(), age=81)["l"].to_numpy()[:3] == approx(1e5 * alive)
    assert value(table.imbalance()) == approx(sum(survivors) - 0.94)
    assert table.admissions(80)["estimate"].tolist() == approx(admissions)
    years = by_state(table.expectancy(80))
    assert years[H] == approx((admissions[0] + ((start == H) - alive[1]) / 2) / y)
    assert years["total"] == approx(0.97)


def test_the_open_band_is_the_last_age_repeated():
    short, long = (turnover_table(transfer(AT_80, ages), DAYS, unit="days") for ages in ([80], range(80, 140)))
    assert by_state(short.expectancy(80)) == approx(by_state(long.expectancy(80)))
    assert by_state(short.admissions(80)) == approx(by_state(long.admissions(80)))


def test_a_national_table_sets_the_total():
    national = pd.DataFrame({"age": [80], "mx": [0.125]})
    table = turnover_table(transfer(AT_80), DAYS, unit="days", national=national, national_rate="mx")
    assert value(table.expectancy(80), state="total") == approx(8)


def test_rates_in_any_order_give_the_table_of_their_transfer_probabilities():
    leaving = {state: sum(rate for (origin, _), rate in CARE.items() if origin == state) for state in STATES}
    chances = {(i, j): rate / leaving[i] * -np.expm1(-leaving[i]) for (i, j), rate in CARE.items()}
    given = turnover_table(transfer(chances), {H: WEEK, N: 1.25})
    shuffled = turnover_table(given_rates(dict(reversed(CARE.items())), [80, 85]))
    for indicator in ("expectancy", "admissions"):
        assert by_state(getattr(shuffled, indicator)(80)) == approx(by_state(getattr(given, indicator)(80)))
    assert by_state(shuffled.probabilities(80), initial=N) == approx(by_state(given.probabilities(80), initial=N))


def simulate_care(people, years, seed):
    """Years and entries by person and state. Every hospital stay lasts exactly a week; other stays are exponential."""
    rng = np.random.default_rng(seed)
    rates = np.array([[CARE.get((origin, to), 0) for to in STATES] for origin in STATES[:3]])
    lived, entries = np.zeros((2, people, 4))
    who, state, time = np.arange(people), np.zeros(people, int), np.zeros(people)
    while len(who):
        leaving = rates[state].sum(axis=1)
        stay = np.where(state == 1, WEEK, rng.exponential(1 / leaving))
        lived[who, state] += np.minimum(stay, years - time)
        state = (rng.random(len(who))[:, None] * leaving[:, None] > rates[state].cumsum(axis=1)).sum(axis=1)
        time = time + stay
        entries[who, state] += time < years
        going = (time < years) & (state < 3)
        who, state, time = who[going], state[going], time[going]
    return lived[:, :3], entries[:, :3]


def test_the_exact_route_recovers_a_process_with_week_long_stays():
    frame = rate_frame(CARE, [70, 90])
    leaving = frame.groupby(["age", "origin"])["rate"].transform("sum")
    frame = frame.assign(share=frame["rate"] / leaving, stay=365.25 / leaving)
    rates = ms.Rates.from_stays(frame, unit="days")
    table, liu = rates.life_table(closure="truncate"), turnover_table(rates, closure="truncate")
    lived, entries = simulate_care(400_000, 20, seed=1)
    for ours, simulated in [(table.expectancy(70), lived), (table.episodes(70), entries)]:
        error = rows(ours, initial=C)["estimate"].to_numpy()[:3] - simulated.mean(axis=0)
        assert (np.abs(error) < 3 * simulated.std(axis=0) / np.sqrt(len(simulated))).all()
    # The approximations, as docs/classic-methods.md compares them.
    assert liu.admissions(70)["estimate"].tolist() == approx([3.517, 0.724], abs=5e-4)
    with pytest.warns(ms.MsltWarning, match="create or lose"):
        islam = birth_death_table(given_rates(CARE, range(70, 91)), closure="truncate")
    for method, listed in [(liu, [12.92, 24.61, 0.880]), (islam, [12.29, 24.07, 0.913])]:
        assert method.expectancy(70)["estimate"].to_numpy()[:3] * [1, 365.25, 1] == approx(listed, abs=5e-3)
    with pytest.raises(ms.ModelError, match=r"negative probability \(-0.917"):
        given_rates(CARE, range(70, 91)).life_table(method="linear")


@pytest.mark.filterwarnings("ignore:.*(still alive|outside the observed|create or lose)")
@pytest.mark.parametrize("method", ["turnover", "birth-death"])
def test_profiles_and_draws_carry_through_to_contrasts(method):
    counts = rate_frame(CARE, [80], x=[0, 1]).assign(exposure=1e4)
    counts["events"] = counts.pop("rate") * 1e4 * np.where(counts["destination"] == D, 1 + counts["x"], 1)
    stays = pd.DataFrame({"x": [1, 1, 0, 0], "state": [H, N] * 2, "stay": [WEEK, 1.0, 2 * WEEK, 1.2]})

    def gap(frame, delta=False):
        columns = {name: name for name in ("age", "origin", "destination", "events", "exposure")}
        estimates = occurrence_exposure(Counts.from_frame(frame, **columns, width=3), by="x")
        rates = (estimates.delta() if delta else estimates).rates(ages=[80, 81, 82])
        table = turnover_table(rates, stays) if method == "turnover" else birth_death_table(rates, radix=C)
        return rows(table.contrast({"x": 0}).expectancy(80), state=N).iloc[0]

    ours = gap(counts, delta=True)
    nudges = np.diag(1e-4 * np.sqrt(counts["events"]))
    effects = [gap(counts.assign(events=counts["events"] + nudge))["estimate"] - ours["estimate"] for nudge in nudges]
    assert ours["se"] == approx(np.linalg.norm(effects) / 1e-4, rel=1e-3)


def stay_frame():
    frame = rate_frame(AT_80 | {(N, N): 0.3835}, [80]).rename(columns={"rate": "share"})
    return frame.assign(stay=frame["origin"].map(DAYS))


def test_stays_and_yearly_chances_become_rates():
    table = ms.Rates.from_stays(stay_frame(), unit="days").life_table()
    stays, moves = by_state(table.episode_length(80), initial=C), by_state(table.transitions(80), initial=C)
    assert (stays[H] * 365.25, stays[N] * 365.25) == approx((9.6, 380))
    assert moves[f"{N} -> {H}"] / moves[f"{N} -> {D}"] == approx(0.2920 / 0.1852)
    assert value(table.unbroken_stay(80, at=81), initial=C, state=C) == approx(0.7868)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(index=5), "do not add up to 1"),
        (lambda frame: frame.assign(stay=np.nan), "does not say how soon"),
        (lambda frame: frame.assign(stay=frame["stay"] + frame.index), "different stays"),
        (lambda frame: frame.assign(stay=frame["stay"] * 0), "stay of 0"),
        (lambda frame: frame.assign(share=frame["share"] * 100), "not percentages"),
        (lambda frame: frame.drop(columns="stay"), "no column 'stay'"),
    ],
)
def test_bad_stays_are_refused(change, message):
    with pytest.raises(ms.DataError, match=message):
        ms.Rates.from_stays(change(stay_frame()), unit="days")


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (transfer(AT_80), {"stays": DAYS}, "unit='days'"),
        (transfer(AT_80), {}, "Give the mean `stays`"),
        (transfer(AT_80), {"stays": {H: WEEK}}, "no stay for state=nursing home"),
        (transfer(AT_80, [80, 90]), {"stays": DAYS}, "single years"),
        (given_rates(CARE), {"hospital": N}, "three living states"),
        (given_rates(CARE), {"unit": "days"}, "both or neither"),
    ],
)
def test_inputs_that_the_method_cannot_take_are_refused(rates, options, message):
    with pytest.raises(ValueError, match=message):
        turnover_table(rates, **options)


def test_patients_left_in_hospital_are_a_warning():
    with pytest.warns(ms.MsltWarning, match="scaled to 1"):
        turnover_table(transfer(AT_80 | {(H, C): 0.3}), DAYS, unit="days")


def test_stays_longer_than_the_life_left_are_a_warning():
    with pytest.warns(ms.MsltWarning, match="years in 'community' are negative"):
        turnover_table(transfer(AT_80), {H: WEEK, N: 20})
