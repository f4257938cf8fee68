"""Duration-dependent rates, and a table's indicators counted from simulated lives."""

import numpy as np
import pandas as pd

import msltreg as ms
from tests.builders import AGEING, rate_frame, value

AFTER_ONSET = {
    ("ill", "dead"): {0: 40, 1 / 12: 3, 1: 1.5, 5: 1},
    ("ill", "healthy"): {0: 3, 0.5: 1, 2.3: 0.3},
    ("healthy", "ill"): {0: 5, 2: 1},
}
HOSPITAL = {
    ("home", "hospital"): lambda age, x: 0.1 * 1.03 ** (age - 60),
    ("home", "dead"): AGEING["healthy", "dead"],
    ("hospital", "home"): 45,
    ("hospital", "dead"): lambda age, x: 5 * 1.02 ** (age - 60),
}
AFTER_ADMISSION = {
    ("hospital", "home"): {0: 1, 7 / 365: 0.5, 30 / 365: 0.1},
    ("home", "hospital"): {0: 20, 30 / 365: 2, 1: 1},
}


def duration_frame(rates, ages, multiples, x=None):
    """`multiples` gives, for some transitions, the factor on the rate from each duration on."""
    frame = rate_frame(rates, ages, x)
    return pd.concat(
        own.assign(duration=duration, rate=own["rate"] * factor)
        for pair, own in frame.groupby(["origin", "destination"], sort=False)
        for duration, factor in multiples.get(pair, {0: 1}).items()
    ).reset_index(drop=True)


def duration_rates(rates, ages, multiples, x=None):
    return ms.Rates.from_frame(duration_frame(rates, ages, multiples, x), by="x" if x else None, duration="duration")


def z_score(exact, top, bottom=None):
    """How many standard errors the mean of `top`, or its ratio to the mean of `bottom`, lies from `exact`."""
    residual = np.asarray(top, float) - exact * (1 if bottom is None else np.asarray(bottom, float))
    if np.abs(residual).max() < 1e-6:
        return 0.0
    is_share = bottom is None and np.isin(top, [0, 1]).all() and exact < 1  # its variance is known, even if rare
    return residual.mean() / (np.sqrt(exact * (1 - exact)) if is_share else residual.std()) * np.sqrt(len(residual))


class Lives:
    """The lives that are under way at `age`, from then on. Each method gives one number a life."""

    def __init__(self, histories, age):
        rows = histories.to_frame()
        rows = rows[rows["stop"] > age]
        self.age, self.person = age, pd.factorize(rows["id"])[0]
        self.start, self.stop = np.maximum(rows["start"].to_numpy(), age), rows["stop"].to_numpy()
        self.origin, self.destination = rows["origin"].array, rows["destination"].array
        self.first = np.diff(self.person, prepend=-1) != 0

    def total(self, by_row):
        return np.bincount(self.person, np.asarray(by_row, float))

    def years(self, state, since=0, until=np.inf, discount=0):
        start, stop = (np.clip(x, since, until) - self.age for x in (self.start, self.stop))
        lived = (np.exp(-discount * start) - np.exp(-discount * stop)) / discount if discount else stop - start
        return self.total(lived * (state == "total" or self.origin == state))

    def is_in(self, state, at):
        return self.total((self.origin == state) & (self.start <= at) & (self.stop > at))

    def first_entry(self, state):
        ages = np.full(self.person[-1] + 1, np.inf)
        np.minimum.at(ages, self.person, np.where(self.destination == state, self.stop, np.inf))
        return ages


def z_scores(table, histories, age, initial="all"):
    """Every indicator at `age` against lives that were followed to their end, by indicator and state."""
    lives, later, scores = Lives(histories, age), age + 5, {}
    living, total, wait = table.states[:-1], lives.years("total"), lives.stop[lives.first] - age

    def compare(name, frame, counted, states=living, at=age):
        for state in states:
            exact = value(frame, initial=initial, state=state, age=at)
            numbers = counted(state)
            numbers = numbers if isinstance(numbers, tuple) else (numbers,)
            if np.isnan(exact):  # undefined in the table, so it must never occur
                assert not numbers[1].any()
            else:
                scores[name, state] = z_score(exact**2 if name == "years_sd" else exact, *numbers)

    def squares(state):
        return (lives.years(state) - lives.years(state).mean()) ** 2

    def onsets(state):
        return np.nan_to_num(lives.first_entry(state), posinf=0), np.isfinite(lives.first_entry(state))

    def entries(state):
        return lives.total(lives.destination == state)

    def moves(name):
        origin, destination = name.split(" -> ")
        return lives.total((lives.origin == origin) & (lives.destination == destination))

    def leavers(state):
        leaves = (lives.is_in(state, age) > 0) & (wait <= 2)
        return wait * leaves, leaves

    worth, everything, moved = (
        dict(zip(living, [1, 0.6, 0.3], strict=False)),
        (*living, "total"),
        table.transitions(age),
    )
    compare("expectancy", table.expectancy(age), lives.years, everything)
    compare("until", table.expectancy(age, until=later), lambda s: lives.years(s, until=later))
    valued = table.expectancy(age, values=worth, discount=0.03)
    compare("discounted", valued, lambda s: worth[s] * lives.years(s, discount=0.03))
    compare("share", table.share(age), lambda s: (lives.years(s), total))
    compare("years_sd", table.years_sd(age), squares, everything)
    occupancy = table.occupancy(age, at=later)
    compare("occupancy", occupancy, lambda s: lives.is_in(s, later), at=later)
    compare("occupancy", occupancy, lambda s: lives.first_entry(s) <= later, ["dead"], later)
    stay = table.unbroken_stay(age, at=age + 1)
    compare("unbroken_stay", stay, lambda s: lives.is_in(s, age) * (wait > 1), at=age + 1)
    compare("person_years", table.person_years(age), lambda s: lives.years(s, later, later + 1), at=later)
    compare("episodes", table.episodes(age), entries)
    compare("episode_length", table.episode_length(age), lambda s: (lives.years(s), entries(s) + lives.is_in(s, age)))
    compare("transitions", moved, moves, moved["state"].unique())
    compare("mean_wait", table.mean_wait(age, within=2), leavers)
    for state in living:
        compare("lifetime_risk", table.lifetime_risk(state, age), lambda s: onsets(s)[1], [state])
        compare("onset_age", table.onset_age(state, age), onsets, [state])
    if initial == "all":
        compare("prevalence", table.prevalence(), lambda s: lives.is_in(s, age))
        in_year = lives.years("total", until=age + 1)
        compare("duration", table.prevalence(kind="duration"), lambda s: (lives.years(s, until=age + 1), in_year))
        scores |= _classic(table, Lives(histories, table.ages[0]), age)
    return pd.Series(scores)


def _classic(table, lives, age):
    frame, scores = table.to_frame(), {}
    for state in table.states[:-1]:
        dies = (lives.origin == state) & (lives.destination == "dead") & (lives.stop > age) & (lives.stop <= age + 1)
        counted = {
            "l": lives.is_in(state, age),
            "d": lives.total(dies),
            "L": lives.years(state, age, age + 1),
            "T": lives.years(state, age),
        }
        for column, numbers in counted.items():
            scores[column, state] = z_score(value(frame, column, state=state, age=age) / 100_000, numbers)
    return scores


def assert_within_monte_carlo_error(scores):
    # Of 50 scores, one passes 4 by chance once in 300 seeds. Their root mean square guards against a shared bias.
    assert scores.notna().all()
    assert scores.abs().max() < 4, scores[scores.abs() >= 4]
    assert np.sqrt((scores**2).mean()) < 1.8
