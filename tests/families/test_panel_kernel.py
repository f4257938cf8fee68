"""The compiled panel likelihood against a plain one, which follows each person with matrices from scipy."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import expm

import msltreg as ms
from msltreg._core.compiled import WIDTH
from msltreg._core.compiled.kernels import kernel
from msltreg._core.compiled.lanes import exp, rows_of
from msltreg.families.panel import paths
from tests.cohorts import panel, spell_frame, visit_frame

pytestmark = pytest.mark.filterwarnings("ignore:.*(follow-up|followed)")  # these visits are made up at random

LIVING, STATES = ["a", "b", "c"], ["a", "b", "c", "dead", "gone"]
MOVES = ["a -> b", "b -> a", "b -> c", "c -> b", "a -> dead", "b -> dead", "c -> dead", "c -> gone"]
FORMULA = "age * sex + bmi"


def random_visits(seed, n=12, most=6, gap=1.0):
    """Some states are unknown, and bmi changes at every visit."""
    rng, frames = np.random.default_rng(seed), []
    for person in range(n):
        count = rng.integers(1 if person > 5 else 3, most)
        states = rng.choice([*LIVING, "ill"], count + 1).astype(object)
        states[0] = LIVING[person % 3]
        states[-1] = ["dead", "gone", states[-1]][person % 3]
        ages = rng.uniform(60, 70) + gap * np.cumsum(rng.uniform(0.2, 2.5, count + 1))
        bmi = rng.normal(27, 3, count + 1)
        frames.append(pd.DataFrame({"id": person, "age": ages, "state": states, "sex": person % 2, "bmi": bmi}))
    data = pd.concat(frames).round(3).astype({"state": pd.CategoricalDtype([*STATES, "ill"], ordered=True)})
    return ms.Panel.from_long(
        data, id="id", time="age", state="state", absorbing=["dead", "gone"], unknown={"ill": ["b", "c"]}
    )


def set_up(data, family, dated=(), prevalence=None):
    """The regression, with every other death undated and each change into a `dated` state as an exact entry."""
    model_data = ms.MultistateModel(data, family, transitions=MOVES, prevalence=prevalence)._prepared[0].model_data
    visits = model_data.records
    enters = np.isin(visits.state, [STATES.index(state) for state in dated]) & (np.diff(visits.person, prepend=-1) == 0)
    exact = (visits.exact & (visits.person % 2 == 0)) | enters
    model_data = replace(model_data, records=replace(visits, exact=exact, dated=tuple(dated)))
    assert list(visits.states) == STATES
    return type(family)._set_up(model_data.families, model_data)[0].regressions[0]


def plain_loglik(regression, parameters):
    visits, step = regression.gaps.visits, regression.step
    coefficients = dict(zip((c.key for c in regression.coefficients), regression.basis @ parameters, strict=True))

    def matrix(values):
        result = np.zeros((5, 5))
        for (origin, destination, term), coefficient in coefficients.items():
            if origin in STATES and term in values:
                result[STATES.index(origin), STATES.index(destination)] += coefficient * values[term]
        return np.where(result != 0, np.exp(result), 0)

    misread = np.eye(5) + matrix({"(misread)": 1})
    misread /= misread.sum(axis=1, keepdims=True)
    unseen = np.array([state not in visits.dated for state in STATES])

    def chances(row):
        return misread[:, visits.state[row]] if visits.state[row] >= 0 else visits.possible[row]

    def cross(vector, row):
        start, stop, is_exact = visits.age[row], visits.age[row + 1], visits.exact[row + 1]
        sex, bmi = visits.covariates.loc[row, ["sex", "bmi"]]
        edges = np.append(start, np.arange(np.floor(start) + 1, stop))
        if step:
            stop = start + step * regression.gaps.in_steps(step)[np.searchsorted(regression.gaps.rows, row)]
            edges = np.arange(start, stop - 1e-9, step)
        for begin, end in zip(edges, [*edges[1:], stop], strict=True):
            age = begin if step else np.floor(begin) + 0.5
            rates = matrix({"Intercept": 1, "age": age, "sex": sex, "age:sex": age * sex, "bmi": bmi})
            if step:
                rates /= 1 + rates.sum(axis=1, keepdims=True)
            generator = (rates * unseen - np.diag(rates.sum(axis=1))) * (end - begin)
            if not (step and is_exact and end == stop):
                vector = vector @ (np.eye(5) + generator / step if step else expm(generator))
        return vector @ rates * visits.possible[row + 1] if is_exact else vector * chances(row + 1)

    total = 0
    for row, person in enumerate(visits.person):
        if row in visits.first_rows:
            vector = np.eye(5)[visits.state[row]]
            if regression.first_state:
                terms = {"Intercept": 1, "sex": visits.covariates["sex"][row]}
                logits = [sum(coefficients["(entry)", s, term] * x for term, x in terms.items()) for s in "bc"]
                vector = np.append(np.exp([0, *logits]), [0, 0]) / (1 + np.exp(logits).sum()) * chances(row)
        else:
            assert visits.person[row - 1] == person
            vector = cross(vector, row - 1)
        total += np.log(vector.sum())
        vector = vector / vector.sum()
    return total


def near_start(regression, seed, faster=0.0):
    """Random parameters. With `faster`, moves between living states have rates that many times higher, on the log."""
    parameters = regression.start() + np.random.default_rng(seed).normal(0, 0.3, len(regression.start()))
    for transition, own in regression.parameters.items():
        parameters[own] += faster * regression.designs[transition].constant * (transition[1] in LIVING)
    return parameters


def check(regression, parameters, tolerance=1e-9):
    likelihood = regression.likelihood(np.ones((regression.n_people, 1)))
    (value,), (gradient,) = likelihood.evaluate(parameters[None])
    assert value == approx(plain_loglik(regression, parameters), rel=tolerance)
    direction = np.random.default_rng(0).normal(0, 1e-4, len(parameters))
    values, gradients = zip(*(likelihood.evaluate(parameters[None] + s * direction) for s in (1, -1)), strict=True)
    assert gradient @ direction == approx((values[0] - values[1])[0] / 2, rel=1e-4)
    fall = (gradients[1] - gradients[0])[0] / 2
    assert_allclose(likelihood.information(parameters[None])[0] @ direction, fall, atol=1e-4 * np.abs(fall).max())
    assert_allclose(regression.scores(parameters).sum(axis=0), gradient, atol=1e-9)


FAMILIES = {
    "continuous": ms.Markov(FORMULA),
    "discrete": ms.Logit(FORMULA, 0.09),
    "misread": ms.Markov(FORMULA, misclassification=["a -> b", "b -> a", "b -> c"], first_state="true"),
    "first state": ms.Markov(FORMULA, misclassification=True, first_state="estimated"),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FAMILIES)
def test_the_likelihood_and_its_derivatives(name, seed):
    data = random_visits(seed)
    regression = set_up(data, FAMILIES[name], prevalence="sex")
    check(regression, near_start(regression, seed))


@pytest.mark.parametrize("faster", [2.5, 5, 11])
def test_very_fast_rates(faster):
    regression = set_up(random_visits(3), FAMILIES["continuous"])
    check(regression, near_start(regression, 3, faster))


def test_dated_entries_among_visits():
    frame = random_visits(4).to_frame()
    frame["state"] = frame["state"].where(frame["state"].isin(STATES), "b")
    frame = frame[~frame["id"].isin(frame["id"][frame["state"] == "gone"]) | (frame["id"] == 1)]
    frame.loc[frame["state"].shift(-1) == "gone", "state"] = "c"
    data = ms.Panel.from_long(frame, id="id", time="age", state="state", absorbing=["dead", "gone"])
    regression = set_up(data, FAMILIES["continuous"], dated=["c"])
    check(regression, near_start(regression, 4))


def test_a_long_path_does_not_underflow():
    regression = set_up(
        random_visits(5, n=4, most=1200, gap=0.02), ms.Markov("1", misclassification=True, first_state="true")
    )
    parameters = near_start(regression, 5)
    assert min(block.logs(parameters).min() for block in regression.blocks) < np.log(1e-308)
    check(regression, parameters)


@kernel
def exponentials(values):
    for row in range(len(values)):
        rows_of(values)[row] = exp(rows_of(values)[row])


def test_the_exponential_of_lanes():
    values = np.random.default_rng(0).uniform(-707, 708, (200, WIDTH))
    values[0] = np.linspace(-1, 1, WIDTH)
    values[1, :3] = -np.inf, -710, np.nan
    expected = np.where(values < -709, 0, np.exp(values))
    exponentials(values)
    assert_allclose(values, expected, rtol=1e-15)


def test_fits_and_draws_are_the_same_on_any_number_of_cores(monkeypatch):
    import joblib

    monkeypatch.setattr(paths, "_MOST_PATHS", 200)
    data, draws = panel(visit_frame(spell_frame(400, 6), 6)), []
    for n_jobs in 1, 3:
        with joblib.parallel_config(n_jobs=n_jobs):
            fit = ms.MultistateModel(data, "age + smoker").fit().bootstrap(4, seed=1, n_jobs=n_jobs)
        draws.append(fit._fitted_models[0].draws.parameters)
    assert np.array_equal(*draws)


def run(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options)


def test_numba_is_not_loaded_for_a_cohort():
    code = """
import sys, msltreg as ms
from tests.cohorts import histories, spell_frame
fit = ms.MultistateModel(histories(spell_frame(300, 1)), "age").fit().bootstrap(20, seed=1)
fit.life_table(ages=range(60, 100)).expectancy(60)
print("numba" in sys.modules)"""
    assert run(code).stdout.strip() == "False"


def test_compiling_says_so_once_and_needs_no_folder_to_write_in(tmp_path):
    source = """
import msltreg._core.compiled.kernels as kernels
kernels.is_watched = lambda: True
@kernels.kernel
def double(x):
    return 2 * x
print(double(2), double(3))"""
    (tmp_path / "own.py").write_text(source)
    load = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import own"
    assert [run(load).stderr.count("compiling") for _ in range(2)] == [1, 0]
    assert run(source).stdout.split() == ["4", "6"]  # code without a file has nowhere to be cached
