"""Jobs of real size, in the public calls that release 0.1.0 and today's code share. `release` runs them under either.

Each gives the seconds and the answers of its parts. A process may hold the release, so nothing comes from `tests`.
"""

import json
import pickle
import re
import resource
import sys
import time
import warnings
from pathlib import Path

import msltreg as ms

FIRST = "age + female + schooling + region + smoker"
SECOND = f"{FIRST} + bmi + wealth"
BIOBANK = "female + lifestyle + schooling + smoker + bmi + deprivation + sbp"
DISEASES = ("diabetes", "cvd", "cancer")
AGES = range(50, 111)
COMPARED = 2  # draws, beside the estimate


def peak_bytes():
    """Linux's `getrusage` would include the peak of the process that started this one."""
    if sys.platform == "linux":
        return 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def part(work, answers, count=1):
    """The work's result, and its record: the seconds for each of `count` units, and its answers."""
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    return result, {"seconds": seconds / count, "answers": answers(result)}


def coefficients(fit):
    return fit.coefficients()[["estimate", "se"]].to_numpy().ravel().tolist()


def first_draws(table):
    frame = table.draws().expectancy(AGES[0])
    return frame.loc[frame["draw"] <= COMPARED, "value"].tolist()


def years_by_sex(fit):
    return first_draws(fit.life_table(ms.grid(female=[0, 1]), ages=AGES, others="mean"))


def expectancies(table):
    table.expectancy(AGES[0])
    return table


def survey_fit(visits, formula, step=None):
    panel = ms.Panel.from_long(visits, id="id", time="age", state="state", absorbing=["dead"])
    family = ms.Markov(formula) if step is None else ms.Logit(formula, step)
    design = ms.Survey("stratum", "psu")
    return ms.MultistateModel(panel, family, weights="weight", survey=design, prevalence="age + female").fit()


def biobank_histories(people):
    onsets = {disease: disease for disease in DISEASES}
    return ms.Histories.from_onsets(
        people, id="id", entry="entry", exit="exit", died="died", onsets=onsets, combine="combinations"
    )


def biobank_fit(people):
    return ms.MultistateModel(biobank_histories(people), f"age + {BIOBANK}").fit()


def survey(visits, draws, formula, step=None):
    fit, fitting = part(lambda: survey_fit(visits, formula, step), coefficients)
    _, replicate = part(lambda: fit.bootstrap(draws, seed=1), years_by_sex, draws)
    return {"fit": fitting, "replicate": replicate}


def poisson(people, draws):
    fit, fitting = part(lambda: biobank_fit(people), coefficients)
    _, first = part(lambda: fit.bootstrap(20, seed=1), years_by_sex, 20)
    _, replicate = part(lambda: fit.bootstrap(draws, seed=1), years_by_sex, draws)
    return {"fit": fitting, "first": first, "replicate": replicate}


def standardised(people, draws):
    drawn = biobank_fit(people).bootstrap(draws, seed=1)
    profiles = ms.grid(female=[0, 1], lifestyle=list("abcd"))
    table, set_up = part(lambda: drawn.life_table(profiles, ages=AGES, others="sample"), lambda _: [])
    # The two versions choose different subsamples, so answers are compared over a frame that needs none.
    few = people[["schooling", "smoker", "bmi", "deprivation", "sbp"]][:100]
    exact = first_draws(drawn.life_table(profiles, ages=AGES, others=few))
    _, draw = part(lambda: expectancies(table), lambda _: exact, draws + 1)
    return {"set-up": set_up, "draw": draw}


def duration(spells, draws, states, edges):
    data = ms.Histories.from_spells(
        spells, id="id", start="start", stop="stop", origin="origin", destination="destination"
    )
    formula = "age + smoker + female"
    by_duration = ms.Poisson(f"{formula} + duration", duration_bands=edges)
    hazards = {state: by_duration if state in states else formula for state in ("healthy", "ill")}
    drawn = ms.MultistateModel(data, hazards).fit().bootstrap(draws, seed=1)
    profiles = ms.grid(smoker=[0, 1], female=[0, 1])
    return {"table": part(lambda: expectancies(drawn.life_table(profiles, ages=AGES)), first_draws)[1]}


def readme(cohort, draws):
    """The README's cohort example: in a new process, with the libraries that it loads, and then the median of nine."""

    def job():
        data = ms.Histories.from_onsets(
            cohort,
            id="id",
            exit="exit_day",
            died="died",
            onsets={"cvd": "cvd_day"},
            baseline_age="baseline_age",
            unit="days",
        )
        fit = ms.MultistateModel(data, "age + sex + nafld").fit().bootstrap(draws, seed=1)
        return expectancies(fit.life_table(ms.grid(sex=["F", "M"], nafld=[0, 1]), ages=AGES))

    first, *later = (part(job, first_draws)[1] for _ in range(10))
    return {"first": first, "later": sorted(later, key=lambda own: own["seconds"])[4]}


def main(request):
    name, data, options, rehearsal = pickle.loads(Path(request).read_bytes())
    job = {job.__name__: job for job in (survey, poisson, standardised, duration, readme)}[name]
    warnings.simplefilter("ignore", ms.MsltWarning)
    if rehearsal is not None:
        job(rehearsal, **(options | {"draws": 2}))
    parts = job(data, **options)
    print(json.dumps({"parts": parts, "gigabytes": peak_bytes() / 1e9, "code": ms.__file__}))


if __name__ == "__main__":
    main(sys.argv[1])
