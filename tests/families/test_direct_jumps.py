"""Panels with three stages, in which the default transitions include jumps that nobody truly makes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import msltreg as ms
from tests.builders import by_state
from tests.cohorts import lives, panel, people, visit_frame

pytestmark = pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")

STAGES = ["healthy", "mild", "severe"]
TRUTH = {
    ("healthy", "mild"): (0.06, 0.05, {}),
    ("healthy", "dead"): (0.01, 0.095, {}),
    ("mild", "healthy"): (0.15, -0.03, {}),
    ("mild", "severe"): (0.10, 0.05, {}),
    ("mild", "dead"): (0.04, 0.08, {}),
    ("severe", "mild"): (0.08, -0.03, {}),
    ("severe", "dead"): (0.14, 0.06, {}),
}
STEPS = [f"{origin} -> {destination}" for origin, destination in TRUTH]


def visits(seed, n=450):
    rng = np.random.default_rng(seed)
    spells = lives(people(n, rng, (55, 88)), rng, years=10, truth=TRUTH, states=[*STAGES, "dead"])
    return visit_frame(spells, seed, years=10, jitter=0)


def expectancies(fit):
    table = fit.life_table({"smoker": 0}, ages=range(65, 111))
    return by_state(table.expectancy(65), initial="healthy")


@pytest.mark.parametrize(("family", "seed"), [(ms.Markov, 35), (ms.Logit, 5)])
def test_a_jump_whose_rate_rises_like_a_wall_is_held_back_and_named(family, seed):
    data = panel(visits(seed))
    with pytest.warns(ms.MsltWarning) as heard:
        fit = ms.MultistateModel(data, family("age + smoker")).fit()
    (said,) = [str(warning.message) for warning in heard if "weak penalty" in str(warning.message)]
    assert "`transitions`" in said
    assert "'healthy -> severe'" in said or "'severe -> healthy'" in said
    assert fit.params.xs("age", level="term").abs().max() < 0.3
    stepwise = ms.MultistateModel(data, family("age + smoker"), transitions=STEPS).fit()
    assert expectancies(fit) == approx(expectancies(stepwise), abs=0.3)  # under half a standard error


def test_a_jump_whose_rate_goes_to_0_gets_one_warning_that_names_transitions():
    with pytest.warns(ms.MsltWarning) as heard:
        ms.MultistateModel(panel(visits(0)), "age + smoker").fit()
    assert ["`transitions`" in str(warning.message) for warning in heard] == [True]


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (ms.Markov("age + smoker"), {}),
        (ms.Logit("age + smoker"), {}),
        (ms.Markov("1", misclassification=True, first_state="estimated"), {"transitions": STEPS}),
    ],
)
def test_neither_the_order_nor_the_names_of_the_states_change_a_fit(family, options):
    frame, found = visits(5), []
    for order, prefixes in ((STAGES, "abc"), (["severe", "healthy", "mild"], "zyx")):
        names = {state: prefix + state for state, prefix in zip(STAGES, prefixes, strict=True)} | {"dead": "dead"}
        states = pd.Categorical(frame["state"].map(names), [names[state] for state in (*order, "dead")])
        allowed = {"transitions": [(names[a], names[b]) for a, b in TRUTH]} if options else {}
        fit = ms.MultistateModel(panel(frame.assign(state=states)), family, **allowed).fit()
        table = fit.delta().life_table(None if options else {"smoker": 0}, ages=range(65, 111))
        years = table.for_initial(names["healthy"]).expectancy(65).set_index("state")
        found.append(years.loc[[names[state] for state in STAGES], ["estimate", "se"]])
    assert_allclose(*found, rtol=1e-4)


def test_the_weak_penalty_makes_no_first_state_the_base():
    family = ms.Markov("1", misclassification=True, first_state="estimated")
    regression = ms.MultistateModel(panel(visits(5)), family, transitions=STEPS)._prepared[0].regressions[0]
    precision, logits = regression.restraint()[-2:, -2:], np.array([0.3, -1.0, 2.0])
    odds = [np.delete(logits - logits[base], base) for base in range(3)]
    assert [own @ precision @ own for own in odds] == approx([odds[0] @ precision @ odds[0]] * 3)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (ms.Markov("smoker", bands=5), "`bands` has no effect"),
        (ms.Markov("smoker", bands=None), "`bands` has no effect"),
        (ms.Markov("age", first_state="true"), "`first_state` has no effect"),
    ],
)
def test_an_option_without_effect_is_pointed_out(family, message):
    with pytest.warns(ms.MsltWarning, match=message):
        ms.MultistateModel(panel(visits(5)), family, transitions=STEPS)
