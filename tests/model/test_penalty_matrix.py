"""A term's penalty may be any matrix S. The log-likelihood loses β' S β / 2, which statsmodels' derivatives check."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import msltreg as ms
from msltreg.estimation.regression import coefficients_of, penalised
from msltreg.inference.bootstrap import Bootstrap
from tests.cohorts import histories, spell_frame, split_rows

FORMULA = "C(grade) + age"
SPELLS = spell_frame(500, 3).assign(grade=lambda frame: np.digitize(frame["bmi"], [24, 26, 28, 30]))
MOVES = [("healthy", "ill"), ("healthy", "dead"), ("ill", "healthy"), ("ill", "dead")]
BENDS = np.diff(np.eye(5), 2, axis=0)[:, 1:]  # second differences of the grades' effects, the first of which is 0
ROUGHNESS = 25 * BENDS.T @ BENDS
PENALTY = block_diag(0, ROUGHNESS, 0)


@pytest.fixture(autouse=True)
def smoothed(monkeypatch):
    def with_roughness(design, transition, penalty):
        intercept, *grades, age = coefficients_of(design, transition, penalty)
        return [intercept, *penalised(grades, ROUGHNESS), age]

    monkeypatch.setattr("msltreg.families.poisson.family.coefficients_of", with_roughness)


def glm(spells, move):
    rows = split_rows(spells[spells["origin"] == move[0]])
    rows["event"] = (rows["destination"] == move[1]).astype(float)
    return smf.glm(f"event ~ {FORMULA}", rows, family=sm.families.Poisson(), exposure=rows["exposure"])


def test_estimates_covariance_and_effective_parameters_follow_the_matrix():
    fit = ms.MultistateModel(histories(SPELLS), FORMULA).fit()
    covariances, n_parameters = [], 0
    for move, estimate in zip(MOVES, fit.params.to_numpy().reshape(4, -1), strict=True):
        model = glm(SPELLS, move)
        assert np.abs(PENALTY @ estimate).max() > 0.5
        assert_allclose(model.score(estimate), PENALTY @ estimate, atol=1e-5)
        information = -model.hessian(estimate)
        covariances.append(np.linalg.inv(information + PENALTY))
        n_parameters += np.trace(covariances[-1] @ information)
    assert_allclose(fit.cov_params(), block_diag(*covariances), rtol=1e-5, atol=1e-10)
    assert fit.aic / 2 + fit.loglik == pytest.approx(n_parameters, rel=1e-6)
    assert not any("ridge" in note for note in fit.description.notes)


def test_a_replicate_has_the_same_penalty():
    fit = ms.MultistateModel(histories(SPELLS), FORMULA).fit().bootstrap(3, seed=5)
    counts = Bootstrap(fit._imputations[0].solution.prepared.sampling, 5).weights([2])[:, 0].astype(int)
    estimate = (fit._fitted.basis @ fit._fitted.draws.parameters[3])[:6]
    resampled = glm(SPELLS.loc[SPELLS.index.repeat(counts[SPELLS["id"]])], MOVES[0])
    assert_allclose(resampled.score(estimate), PENALTY @ estimate, atol=1e-4)


def test_a_shared_term_is_penalised_once():
    deaths = MOVES[1::2]
    fit = ms.MultistateModel(histories(SPELLS), FORMULA, shared={"C(grade)": deaths}).fit()
    estimates = [fit.params[fit.params.index.droplevel("term").isin([move])].to_numpy() for move in deaths]
    score = sum(glm(SPELLS, move).score(estimate) for move, estimate in zip(deaths, estimates, strict=True))
    assert_allclose(score, PENALTY @ estimates[0], atol=1e-5)
