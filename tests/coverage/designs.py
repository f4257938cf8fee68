"""Simulated studies with a known answer. Each design turns a seed into fits that carry draws."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import msltreg as ms
from tests.cohorts import TRUTH, histories, lives, panel, people, spell_frame, true_years, visit_frame
from tests.studies.study import Finding

AGES = (65, 90)
FORMULA = "age + smoker"
REPLICATES = 199
PEOPLE, PANEL_PEOPLE = 2000, 1000


def truth():
    """Healthy years of a non-smoker, and a smoker's difference from them."""
    never, smoker = (true_years({"smoker": level}, *AGES)[0] for level in (0, 1))
    return never, smoker - never


def findings(fit):
    """A fit's figures for `truth`."""
    table = fit.life_table(ms.grid(smoker=[0, 1]), ages=AGES, closure="truncate")
    views = {"healthy years": table, "contrast": table.contrast({"smoker": 0})}
    return [
        Finding.of(quantity, true, view.expectancy(AGES[0]), smoker=smoker, initial="healthy", state="healthy")
        for smoker, (quantity, view), true in zip((0, 1), views.items(), truth(), strict=True)
    ]


def with_draws(fit, seed, replicates=REPLICATES):
    return {"bootstrap": fit.bootstrap(replicates, seed=seed, n_jobs=1), "delta": fit.delta()}


def fitted(data, hazards, **options):
    return ms.MultistateModel(data, hazards, transitions=list(TRUTH), **options).fit(engine="arrays")


def poisson(seed):
    return with_draws(fitted(histories(spell_frame(PEOPLE, seed)), FORMULA), seed)


def cox(seed):
    return with_draws(fitted(histories(spell_frame(PEOPLE, seed)), ms.Cox("smoker")), seed)


def logit(seed):
    """Yearly waves and yearly steps. The truth is in continuous time, so the model is only an approximation."""
    visits = visit_frame(spell_frame(PANEL_PEOPLE, seed), seed, gap=1, jitter=0)
    return with_draws(fitted(panel(visits), ms.Logit(FORMULA)), seed)


def quarterly_logit(seed):
    """Irregular two-year waves, crossed in steps of three months."""
    return {"delta": fitted(panel(visit_frame(spell_frame(PANEL_PEOPLE, seed), seed)), ms.Logit(FORMULA, 0.25)).delta()}


def markov(seed):
    return with_draws(fitted(panel(visit_frame(spell_frame(PANEL_PEOPLE, seed), seed)), FORMULA), seed, replicates=99)


def clustered_lives(n_strata, psus, size, rng):
    """PSUs whose people share their luck, in strata that oversample the frail.

    Everyone draws several lives from the true rates. A PSU's luck and the sampling then choose among those by rank, in
    a way that the weights undo, so the population keeps exactly the true rates while people in a PSU are correlated.
    """
    n, choices = n_strata * psus * size, 4
    frame = people(n, rng).assign(psu=np.arange(n) // size, stratum=np.arange(n) // (size * psus))
    candidates = frame.loc[frame.index.repeat(choices)].assign(person=lambda f: f["id"], id=np.arange(n * choices))
    spells = lives(candidates, rng)
    healthy = np.bincount(spells["id"], (spells["stop"] - spells["start"]) * (spells["origin"] == "healthy"))
    ranked = np.argsort((healthy + 1e-6 * rng.random(len(healthy))).reshape(n, choices), axis=1)
    chances = np.array([0.4, 0.3, 0.2, 0.1])
    shared = rng.choice(choices, n_strata * psus, p=chances)[frame["psu"]]
    rank = np.where(rng.random(n) < 0.25, shared, rng.choice(choices, n, p=chances))
    chosen = spells[spells["id"].isin(np.arange(n) * choices + ranked[np.arange(n), rank])]
    return chosen.assign(weight=1 / chances[rank[chosen["person"]]])


def survey(seed):
    """20 strata of 2 PSUs of 50 people, with informative weights."""
    data = histories(clustered_lives(20, 2, 50, np.random.default_rng(seed)))
    return with_draws(fitted(data, FORMULA, weights="weight", survey=ms.Survey("stratum", "psu")), seed)


def imputation(seed, m=10):
    """Smoking is missing for a third, more often among those who die. A logit on each life's events imputes it."""
    rng, spells = np.random.default_rng(seed), spell_frame(PEOPLE, seed)
    features = {}
    for (origin, destination), (level, slope, _) in TRUTH.items():  # White and Royston: events and cumulative hazards
        at_risk = spells["origin"] == origin
        hazard = level / slope * (np.exp(slope * (spells["stop"] - 70)) - np.exp(slope * (spells["start"] - 70)))
        features[origin, destination, "events"] = np.bincount(
            spells["id"], at_risk & (spells["destination"] == destination)
        )
        features[origin, destination, "hazard"] = np.bincount(spells["id"], at_risk * hazard)
    design, smoker = (
        sm.add_constant(pd.DataFrame(features).to_numpy()),
        spells.groupby("id")["smoker"].first().to_numpy(),
    )
    missing = rng.random(PEOPLE) < 0.25 + 0.2 * np.bincount(spells["id"], spells["destination"] == "dead")
    model, sets = sm.Logit(smoker[~missing], design[~missing]).fit(disp=False), []
    for coefficients in rng.multivariate_normal(model.params, model.cov_params(), m):
        completed = np.where(missing, rng.random(PEOPLE) < expit(design @ coefficients), smoker)
        sets.append(histories(spells.assign(smoker=completed[spells["id"]])))
    return with_draws(fitted(sets, FORMULA), seed, replicates=50)


DESIGNS = {design.__name__: design for design in (poisson, cox, logit, quarterly_logit, markov, survey, imputation)}
