"""Replicates of a large study go through a compiled kernel and several threads, and keep their draws."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import msltreg as ms
from msltreg.families.poisson import sharing
from msltreg.inference.bootstrap import Bootstrap
from tests.cohorts import histories, spell_frame

DATA = histories(spell_frame(900, 2))


def as_if_large(monkeypatch):
    monkeypatch.setattr("msltreg.families.poisson.separable._PEOPLE_FOR_KERNEL", 0)
    monkeypatch.setattr("msltreg.model.solve._PEOPLE_FOR_THREADS", 0)


def draws(family, n_jobs=-1, **options):
    fit = ms.MultistateModel(DATA, family, **options).fit(engine="arrays")
    solution = fit._imputations[0].solution
    uses_kernel = all(regression.layout.is_large for regression in solution.prepared.regressions)
    return uses_kernel, fit.bootstrap(53, seed=1, n_jobs=n_jobs)._fitted.draws.parameters


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    "family",
    [
        "age + smoker + bmi",
        "spline(age, df=3) * sex + bmi",
        "bmi",
        ms.Poisson("age + bmi", bands=[55, 63, 64, 70, 78, 85, 92, 101], closed="left"),
    ],
    ids=str,
)
def test_the_kernel_gives_the_draws_of_the_arrays(monkeypatch, family, weights):
    uses_kernel, expected = draws(family, weights=weights)
    assert not uses_kernel
    as_if_large(monkeypatch)
    uses_kernel, found = draws(family, weights=weights)
    assert uses_kernel
    assert_allclose(found, expected, atol=1e-8)


def test_draws_are_the_same_on_any_number_of_cores(monkeypatch):
    as_if_large(monkeypatch)
    assert np.array_equal(draws("age + bmi", n_jobs=1)[1], draws("age + bmi", n_jobs=5)[1])


def test_transitions_from_one_state_share_weights_that_end_with_their_batch(monkeypatch):
    as_if_large(monkeypatch)
    regressions = ms.MultistateModel(DATA, "age + bmi")._prepared[0].regressions
    weights, others = np.random.default_rng(0).poisson(1, (2, 900, 32)).astype(float)
    drawn = {r.transitions[0]: r.likelihood(weights).drawn for r in regressions}
    assert drawn["healthy", "ill"] is drawn["healthy", "dead"]
    for regression in regressions:
        spells = regression.layout.spells.person
        assert np.array_equal(np.hstack(drawn[regression.transitions[0]]), weights[spells])
        assert np.array_equal(np.hstack(regression.likelihood(others).drawn), others[spells])
    del weights, others
    assert not sharing._LATEST


def test_a_small_study_does_not_load_numba():
    code = (
        "import sys, msltreg as ms; from tests.cohorts import histories, spell_frame;"
        "ms.MultistateModel(histories(spell_frame(900, 2)), 'age + bmi').fit().bootstrap(20, seed=1);"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0


def test_the_replicates_that_lack_a_rare_level_are_those_that_fail(monkeypatch):
    as_if_large(monkeypatch)
    frame = spell_frame(900, 2)
    few = frame.loc[(frame["origin"] == "healthy") & (frame["destination"] == "dead"), "id"].unique()[:4]
    hazards = {"healthy -> dead": "age + bmi + rare", "healthy -> ill": "age", "ill": "age"}
    fit = ms.MultistateModel(histories(frame.assign(rare=1 * frame["id"].isin(few))), hazards).fit(engine="arrays")
    prepared = fit._imputations[0].solution.prepared
    weights = Bootstrap(prepared.sampling, 1).weights(range(200))[np.isin(prepared.model_data.records.ids, few)]
    with pytest.warns(ms.MsltWarning, match="nobody drawn informs 'rare'"):
        failed = fit.bootstrap(200, seed=1).failed_replicates
    assert sum(failed.values()) == np.sum(~weights.any(axis=0)) > 0
