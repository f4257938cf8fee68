"""500,000 people for 12 years, with a spline in age and 12 covariates, 4 of them continuous.

Our side runs in a process of its own, so that its peak memory is its own.
"""

import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import patsy

import msltreg as ms
from tests.benchmarks.jobs import peak_bytes
from tests.benchmarks.timing import Result, timed
from tests.builders import rows
from tests.cohorts import histories, lives, split_rows

BINARY, CONTINUOUS = [f"b{n}" for n in range(8)], [f"c{n}" for n in range(4)]
COVARIATES = BINARY + CONTINUOUS
EFFECTS = dict(zip(COVARIATES, np.linspace(-0.2, 0.3, 12), strict=True))
TRUTH = {
    ("healthy", "ill"): (0.015, 0.06, EFFECTS),
    ("healthy", "dead"): (0.008, 0.09, EFFECTS),
    ("ill", "dead"): (0.03, 0.07, EFFECTS),
}
FORMULA = " + ".join(["spline(age, df=4)", *COVARIATES])


def cohort(n):
    rng = np.random.default_rng(1)
    columns = {name: rng.integers(2, size=n) for name in BINARY} | {name: rng.normal(size=n) for name in CONTINUOUS}
    return lives(
        pd.DataFrame({"id": np.arange(n), "entry": rng.uniform(40, 70, n), **columns}),
        rng,
        truth=TRUTH,
        ill_at_entry=0.08,
    )


def measure(n, replicates):
    ms.MultistateModel(histories(cohort(3000)), FORMULA).fit()  # loads the libraries
    spells = cohort(n)
    fitting, fit = timed(lambda: ms.MultistateModel(histories(spells), FORMULA).fit())
    resampling, _ = timed(lambda: fit.bootstrap(replicates, seed=1))
    knots = [c.constants for c in fit._fitted.coefficients if c.name.endswith("[0]")]
    effects = fit.coefficients().query("term in @COVARIATES")["estimate"].tolist()
    return {
        "fit": fitting,
        "replicates": resampling,
        "gigabytes": peak_bytes() / 1e9,
        "knots": knots,
        "effects": effects,
    }


def in_a_process(n, replicates=1000):
    command = [sys.executable, "-m", "tests.benchmarks.biobank", str(n), str(replicates)]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def statsmodels_fit(spells, knots):
    import statsmodels.api as sm

    split, seconds, effects = split_rows(spells), 0, []
    for (origin, destination), own in zip(TRUTH, knots, strict=True):
        at_risk = rows(split, origin=origin)
        basis = patsy.cr(at_risk["age"].to_numpy(), knots=own[1:-1], lower_bound=own[0], upper_bound=own[-1])
        design, events = (
            np.column_stack([basis, at_risk[COVARIATES]]),
            1.0 * (at_risk["destination"] == destination).to_numpy(),
        )
        model = sm.GLM(events, design, sm.families.Poisson(), exposure=at_risk["exposure"].to_numpy())
        taken, result = timed(model.fit)
        seconds, effects = seconds + taken, [*effects, *result.params[-12:]]
    return seconds, np.array(effects), len(split)


def biobank(_):
    small, large = in_a_process(50_000), in_a_process(500_000)
    # statsmodels needs over 24 GB for the whole cohort, so it fits a tenth, and its time is scaled up.
    seconds, effects, n_rows = statsmodels_fit(cohort(50_000), small["knots"])
    peer, difference = 10 * seconds, np.abs(effects - small["effects"]).max()
    yield Result(
        "Cohort of 500,000: one fit",
        f"statsmodels on {n_rows / 1e5:.1f} million split rows (a tenth timed)",
        peer,
        large["fit"],
        20,
        difference,
        1e-6,
    )
    yield Result("The same: 1,000 replicates", "two such fits", 2 * peer, large["replicates"], 1, difference, 1e-6)
    for n, own in ((50_000, small), (500_000, large)):
        times = f"fit {own['fit']:.2f} s, 1,000 replicates {own['replicates']:.1f} s"
        yield f"{n:,} people: {times}, peak memory {own['gigabytes']:.2f} GB"


def memory(_):
    fit = ms.MultistateModel(histories(cohort(50_000)), FORMULA).fit()
    fit.bootstrap(2, seed=1)
    for replicates in (250, 2000):
        tracemalloc.start()
        fit.bootstrap(replicates, seed=1)
        yield f"50,000 people: {replicates:,} replicates work in {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        tracemalloc.stop()


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
