"""A projection, against the ordinary tables of the same profiles and draws."""

import numpy as np

import msltreg as ms
from tests.benchmarks.timing import Result, timed
from tests.builders import rows, value
from tests.cohorts import TRUTH, lives, people
from tests.trends import BY_BIRTH, trend_histories

TABLES = 100


def projection(_, draws=1000):
    rng = np.random.default_rng(1)
    frame = people(40_000, rng, ages=(0, 100))
    frame["birth"] = rng.uniform(1995, 2000, len(frame)) - frame["entry"]
    data = trend_histories(lives(frame.assign(born=frame["birth"] - 1935), rng, 16, BY_BIRTH))
    fit = ms.MultistateModel(data, "age + period + sex + smoker", transitions=list(TRUTH)).fit(engine="arrays")
    fit = fit.bootstrap(draws, seed=1, method="parametric")
    levels = {"sex": ["F", "M"], "smoker": [0, 1]}
    population = ms.grid(age=range(100), state=["healthy", "ill"], **levels).assign(people=1000)
    entrants = rows(population, age=0)

    def tables():
        for number in range(TABLES):
            fit.life_table(ms.grid(period=2000 + number % 10, **levels), ages=range(100), closure=2).expectancy(0)

    peer = timed(tables)[0]
    seconds, found = timed(lambda: fit.project(population, years=range(2020, 2051), entrants=entrants), repeats=3)
    cohort = fit.life_table(ms.grid(period=ms.born_in(1970), **levels), ages=(50, 80), closure="truncate")
    ill = rows(cohort.occupancy(50, at=80), state="ill").query("initial != 'all'")["estimate"].sum()
    difference = abs(value(found, year=2050, age=80, state="ill") / 1000 - ill)
    work = f"Projecting 100 ages × 4 profiles over 30 years, {draws:,} draws"
    yield Result(work, f"{TABLES} ordinary tables", peer, seconds, 1, difference, 1e-10)
