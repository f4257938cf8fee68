"""An ageing survey of 20,000, a biobank of 200,000 and duration tables: against release 0.1.0, and at other sizes.

Compiling happens once for an installation, so today's code first runs each job untimed. For the biobank that is in
another process, so that loading the compiled code still counts.
"""

import warnings

import numpy as np

import msltreg as ms
from tests.benchmarks import jobs
from tests.benchmarks.release import TODAY, compared, memory_note, run, unpacked, workload
from tests.benchmarks.timing import scaled, timed
from tests.builders import given_rates
from tests.cohorts import TRUTH

SURVEY, BIOBANK = scaled(20_000, least=5000), scaled(200_000, least=10_000)  # the release stalls on small panels
COEFFICIENTS, YEARS = 1e-3, 1e-3  # how far answers may differ; the release's errors come from differenced gradients
DURATION_YEARS = 3e-3  # what a duration table allows its own grid


def our_survey(folder, n, draws=100, **options):
    visits, rehearsal = workload("survey", n), workload("survey", min(n, 3000))
    return run(TODAY, folder, jobs.survey, visits, rehearsal, draws=scaled(draws, least=4), **options)


def our_biobank(folder, job, n, draws):
    run(TODAY, folder, job, workload("biobank", min(n, 50_000)), draws=2)
    return run(TODAY, folder, job, workload("biobank", n), draws=draws)


def survey_rows(folder, work, targets, **options):
    release = unpacked(folder)
    new = our_survey(folder, SURVEY, **options)
    old = run(
        release, folder, jobs.survey, workload("survey", SURVEY), draws=4, **options
    )  # a batch of two on each core
    yield compared(f"Survey of {SURVEY:,}, {work}: the fit", "fit", old, new, targets[0], COEFFICIENTS)
    yield compared("The same: a replicate", "replicate", old, new, targets[1], YEARS, "4 timed")
    yield memory_note(f"Survey, {work}", old, new)


def readme(folder):
    """It is short, so the versions take five turns each, and the median of each counts."""
    release, cohort = unpacked(folder), ms.examples.nafld()
    turns = [[run(code, folder, jobs.readme, cohort, draws=1000) for code in (release, TODAY)] for _ in range(6)][1:]
    for part, work in {"first": "The README's cohort, in a new process", "later": "The same, run again"}.items():
        old, new = (sorted(own, key=lambda one: one.seconds(part))[2] for own in zip(*turns, strict=True))
        yield compared(work, part, old, new, 1, 1e-6)


def survey_markov(folder):
    yield from survey_rows(folder, f"Markov on `{jobs.FIRST}`", (20, 15), formula=jobs.FIRST)


def survey_continuous(folder):
    yield from survey_rows(folder, "Markov with `bmi + wealth` added", (60, 50), formula=jobs.SECOND)


def survey_logit(folder):
    yield from survey_rows(folder, "monthly Logit on the first formula", (40, 40), formula=jobs.FIRST, step=1 / 12)


def biobank_poisson(folder):
    release, draws = unpacked(folder), scaled(1000, least=4)
    new = our_biobank(folder, jobs.poisson, BIOBANK, draws)
    old = run(release, folder, jobs.poisson, workload("biobank", BIOBANK), draws=draws)
    yield compared(f"Biobank of {BIOBANK:,}, Poisson: a replicate among {draws}", "replicate", old, new, 2, 1e-6)
    yield compared("The same, among a session's first 20, with their set-up", "first", old, new, 2, 1e-6)
    yield f"Biobank, Poisson: the fit takes {new.seconds('fit'):.1f} s, against {old.seconds('fit'):.1f} s under 0.1.0"
    yield memory_note("Biobank, Poisson", old, new)


def biobank_tables(folder):
    release, few = unpacked(folder), scaled(12, least=2)
    new = our_biobank(folder, jobs.standardised, BIOBANK, scaled(1000, least=4))
    old = run(release, folder, jobs.standardised, workload("biobank", BIOBANK), draws=few)
    work = f"Biobank of {BIOBANK:,}, standardised tables for 8 profiles: a draw"
    yield compared(work, "draw", old, new, 15, 1e-6, f"{few} timed")
    yield f"Standardised tables are set up once, in {new.seconds('set-up'):.1f} s against {old.seconds('set-up'):.1f} s"
    yield f"{memory_note('Biobank, standardised tables with their fit', old, new)} (target: under 1 GB)"


def long_stays(n=10_000):
    """Spells with recovery over 20 years of follow-up."""
    rng = np.random.default_rng(1)
    rates = {pair: lambda age, _, a=a, b=b: a * np.exp(b * (age - 70)) for pair, (a, b, _) in TRUTH.items()}
    entry = rng.uniform(50, 80, n)
    lives = ms.simulate(given_rates(rates, jobs.AGES), entry=entry, exit=entry + 19.99, seed=1).to_frame()
    lives = lives[["id", "start", "stop", "origin", "destination"]].astype({"origin": object, "destination": object})
    return lives.assign(smoker=lives["id"] % 2, female=lives["id"] // 2 % 2)


def duration_tables(folder):
    release, spells, draws = unpacked(folder), long_stays(), scaled(1000, least=4)
    models = {
        "20 yearly bands of duration in one state": {"states": ["ill"], "edges": list(range(21))},
        "20 yearly bands in both states": {"states": ["healthy", "ill"], "edges": list(range(21))},
        "bands from 0, 1/12, 1/2, 1 and 5 years in one state": {
            "states": ["ill"],
            "edges": [0, 1 / 12, 1 / 2, 1, 5, 20],
        },
    }
    for work, options in models.items():
        new = run(TODAY, folder, jobs.duration, spells, spells, draws=draws, **options)
        old = run(release, folder, jobs.duration, spells, draws=draws, **options)
        yield compared(f"{draws:,} draws of 4 profiles, {work}", "table", old, new, 4, DURATION_YEARS)
        yield memory_note(f"Tables with {work}", old, new)


def growth_notes(work, runs):
    """`runs` holds a run for each number of people, from the fewest."""
    sizes = list(runs)
    for part in [name for name in runs[sizes[0]].parts if name != "first"]:
        seconds = np.array([own.seconds(part) for own in runs.values()])
        power = (np.diff(np.log(seconds)) / np.diff(np.log(sizes))).max()
        times = ", ".join(f"{own:.3g} s for {n:,}" for n, own in zip(sizes, seconds, strict=True))
        yield f"{work}, a {part}: {times}; at most the power {power:.2f} of the people (target: 1)"
    yield f"{work}, peak memory: " + ", ".join(f"{own.gigabytes:.2f} GB for {n:,}" for n, own in runs.items())


def survey_growth(folder):
    sizes = [max(SURVEY // 10, 1000), SURVEY, 10 * SURVEY]
    yield from growth_notes("Survey", {n: our_survey(folder, n, 20, formula=jobs.SECOND) for n in sizes})


def biobank_growth(folder):
    sizes = [max(BIOBANK // 10, 5000), BIOBANK, 10 * BIOBANK]
    for job in (jobs.poisson, jobs.standardised):
        runs = {n: our_biobank(folder, job, n, scaled(64, least=4)) for n in sizes}
        yield from growth_notes(f"Biobank, {job.__name__}", runs)


def whole_analysis(visits, draws):
    """The seconds from rows to intervals, and what went wrong, if anything."""

    def job():
        try:
            drawn = jobs.survey_fit(visits, jobs.FIRST).bootstrap(draws, seed=1)
            years = drawn.life_table(ms.grid(female=[0, 1]), ages=jobs.AGES, others="mean").expectancy(65)
        except ms.ModelError as error:
            return str(error)
        return "" if np.isfinite(years[["estimate", "lower", "upper"]]).all(axis=None) else "Intervals are missing."

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MsltWarning)
        return timed(job)


def small_surveys(_):
    draws, seeds = scaled(40, least=4), range(1, scaled(20, least=1) + 1)
    whole_analysis(workload("survey", min(SURVEY, 3000)), 2)
    full, failure = whole_analysis(workload("survey", SURVEY), draws)
    yield f"Survey of {SURVEY:,}: a fit, {draws} replicates and a table take {full:.1f} s. {failure}"
    for n in (300, 1000, 3000):
        seconds, failures = zip(*(whole_analysis(workload("survey", n, seed), draws) for seed in seeds), strict=True)
        missed = " (missed)" if any(failures) or max(seconds) > full else ""
        times = f"median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s"
        yield f"Surveys of {n:,}: {failures.count('')} of {len(seeds)} seeds give intervals; {times}{missed}"
        yield from (f"  Seed {seed}: {why}" for seed, why in zip(seeds, failures, strict=True) if why)
