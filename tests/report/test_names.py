"""What a report finds and hides follows from the facts, however the states and columns are named."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.report import examples
from tests.report.examples import AGES, deadly_at_first, text_of

pytestmark = pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")
SAVED = sorted((Path(__file__).parents[1] / "model" / "saved").glob("v[12]_*.mslt"))


def report_of(data, hazards, **options):
    fit = ms.MultistateModel(data, hazards).fit()
    return ms.Report(fit, fit.life_table(ages=AGES, others="mean"), **options)


def test_only_the_clock_answers_a_failed_markov_check():
    data = examples.histories(deadly_at_first().rename(columns={"weight": "sleep duration"}))
    asleep = report_of(data, "Q('sleep duration')")
    said = " ".join(report_of(data, "1", sensitivity={"Sleep": asleep}).attention)
    assert "Try adding `duration`" in said
    assert "allowed for the time in the state" not in said
    assert "In the sensitivity analysis “Sleep”: The Markov assumption is rejected" in said

    clocked = report_of(data, {"healthy": "1", "ill": "duration"})
    assert "allowed for the time in the state" in report_of(data, "1", sensitivity={"Clock": clocked}).attention[0]


def test_suppression_leaves_the_digits_of_states_and_rules():
    rng, n = np.random.default_rng(1), 400
    frame = pd.DataFrame({"id": np.repeat(range(n), 4), "t": np.tile([60, 62, 64, 66], n)})
    frame["adl"] = np.clip(1 + np.cumsum(rng.choice([-1, 0, 0, 0, 1], (n, 4)), axis=1), 0, 2).ravel()
    frame["died"] = ((frame["t"] == 66) & (rng.random(4 * n) < 0.3)).astype(int)
    rules = {"dead": "died == 1", "ADL 0": "adl == 0", "ADL 1": "adl == 1", "ADL 2": "adl >= 2"}
    fit = ms.MultistateModel(ms.Panel.from_long(frame, id="id", time="t", state=rules, absorbing="dead"), "1").fit()
    methods = ms.Report(fit, fit.life_table(ages=AGES), suppress=5).methods
    assert "ADL 1 if adl = 1 ([n] records); ADL 2 if adl ≥ 2 ([n] records)" in methods
    assert "ADL [n]" not in methods


def test_a_rule_for_another_variable_replaces_nothing():
    options = {"entry": "entry", "exit": "exit", "died": "died", "onsets": {"ill": "onset"}}
    main, other = (
        ms.Histories.from_onsets(examples.lives(), derive=derive, **options)
        for derive in ({"a": "weight > 2", "b": "weight > 1"}, {"a": "weight > 2.5"})
    )
    methods = report_of(main, "1", sensitivity={"Other": report_of(other, "1")}).methods
    assert (
        "as follows. We defined a as weight > 2.5. The following did not apply: “We defined b as weight > 1.”"
        in methods
    )


def test_moves_are_labelled_from_the_tables_transitions_and_groups(tmp_path):
    fit = ms.MultistateModel(examples.histories(ill="a -> b"), "1").fit()
    table = fit.life_table(ages=AGES).group({"any": ["a -> b"]})
    asked = {"transitions": True, "expectancy": {"values": {"healthy": 1, "a -> b": 0.5}}}
    text = text_of(ms.Report(fit, table, indicators=asked, labels={"a -> b": "Ill", "any": "Unwell"}), tmp_path)
    assert "| healthy → Ill | healthy → dead | Ill → dead | → Unwell | Unwell → |" in text
    assert "with a year valued at healthy = 1, Ill = 0.5." in text


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_the_plain_notes_of_an_earlier_file_are_quoted_and_lose_their_numbers(path):
    fit = ms.load(path)
    profile = {name: levels[0] for name, levels in fit.description.variables.items() if levels}
    if path.stem == "v1_apportioned":  # it knows the levels of a variable that only its radix uses
        del profile["sex"]
    table = fit.life_table(profile or None, ages=[60, 70], closure="truncate", others="mean")
    data = fit.data_summary()
    whole, suppressed = (ms.Report(fit, table, suppress=k).methods for k in (None, 5))
    for note in {*data.notes, *fit.description.notes} - {data.clock}:
        assert note in whole
        assert (note in suppressed) == (not any(word.strip("(.,;)").isdigit() for word in note.split()))
    assert f"We analysed {data.people:,} people" in whole
    assert "We analysed about" in suppressed
