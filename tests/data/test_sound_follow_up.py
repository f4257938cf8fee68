"""Designs in which everyone is followed alike get no warning, and what a warning says of ties is true."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import msltreg as ms
from tests.data.examples import SPELLS, onsets

pytestmark = pytest.mark.filterwarnings("error::msltreg.MsltWarning")

N = 2000
ENDS = {
    "three years": lambda rng, year: np.full(N, 3.0),
    "ten years": lambda rng, year: np.full(N, 10.0),
    "one closing date": lambda rng, year: 2012 - year,
    "losses": lambda rng, year: np.minimum(10, rng.exponential(12, N)),
}


def cohort(ages, end, deaths_for=0):
    """Gompertz lives, recruited over eight years. Deaths are known for `deaths_for` years after survivors' ends."""
    rng = np.random.default_rng(1)
    entry, year = rng.choice(ages, N), rng.uniform(2000, 2008, N)
    onset, death = (
        70 + np.log(np.exp(slope * (entry - 70)) + slope * rng.exponential(1 / rate, N)) / slope
        for rate, slope in ((0.025, 0.055), (0.02, 0.1))
    )
    last = entry + ENDS[end](rng, year)
    died = death < last + deaths_for
    frame = pd.DataFrame({"entry": entry, "exit": np.where(died, death, last), "died": died, "born": year - entry})
    return frame.assign(ill=np.where(onset < np.minimum(death, last), onset, np.nan))


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("ages", [[70.0, 85, 95], [50.0, 90], [60.0, 70, 80, 100], np.linspace(50, 90, 999)])
def test_fixed_ages_and_fixed_ends(ages, end):
    frame = cohort(ages, end)
    in_years = frame.assign(**{name: frame[name] + frame["born"] for name in ("entry", "exit", "ill")})
    assert not onsets(frame)._log.cautions
    assert not onsets(in_years, birth="born")._log.cautions


@pytest.mark.parametrize("pieces", [1, 8])
def test_late_deaths_are_noticed_at_fixed_ages_however_the_stays_are_cut(pieces):
    frame = cohort([70.0, 85, 95], "ten years", deaths_for=4).reset_index(names="id")
    rows = frame.merge(pd.DataFrame({"k": range(pieces)}), how="cross").assign(origin="well")
    edges = {
        name: rows.eval(f"entry + (exit - entry) * (k + {n}) / {pieces}") for n, name in enumerate(["start", "stop"])
    }
    rows = rows.assign(**edges, destination=np.where(rows["died"] & (rows["k"] == pieces - 1), "dead", None))
    with pytest.warns(ms.MsltWarning, match="survivors' records end"):
        ms.Histories.from_spells(rows, **SPELLS)


def test_the_note_on_fatal_onsets_says_that_the_expectancies_of_the_ill_change():
    frame = cohort(np.linspace(50, 80, 999), "ten years")
    fatal = frame["ill"].notna() & (frame.index % 5 == 0)
    frame = frame.assign(exit=frame["exit"].mask(fatal, frame["ill"]), died=frame["died"] | fatal)
    direct, onset = (onsets(frame, ties=ties).summary() for ties in ("direct", "onset"))
    assert any("whose expectancies fall" in note for note in direct.notes)
    assert onset.moves["ill", "dead"] == direct.moves["ill", "dead"] + fatal.sum()
    assert onset.years["ill"] == pytest.approx(direct.years["ill"], rel=1e-3)


@pytest.mark.parametrize("ties", ["direct", "onset"])
@pytest.mark.parametrize("combine", ["combinations", "count", "sequence"])
def test_the_order_and_names_of_onsets_change_nothing(combine, ties):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.integers(720, 780, (150, 4)) / 12, columns=["a", "b", "c", "exit"])
    frame = frame.assign(entry=60, died=rng.integers(2, size=150))

    def facts(columns):
        data = onsets(frame, onsets=dict(zip("xyz", columns, strict=True)), combine=combine, ties=ties)
        rows, names = data.to_frame(), str.maketrans("xyz", "".join(columns))
        for end in ("origin", "destination"):
            states = rows[end].astype(object).fillna("healthy")
            rows[end] = [x if len(x) > 5 else [sorted(y) for y in x.translate(names).split(">")] for x in states]
        return rows.astype(str).to_numpy().tolist(), data.summary().ties, data.summary().prevalent

    first, *others = map(facts, permutations("abc"))
    assert all(other == first for other in others)


def counts(frame, **keys):
    return ms.Counts.from_frame(frame, age="t", origin="o", destination="d", events="n", exposure="years", **keys)


def test_the_order_of_counts_changes_nothing():
    moves = pd.DataFrame({"o": ["well", "well", "ill", "ill"], "d": ["ill", "dead", "well", "dead"]})
    frame = moves.merge(pd.DataFrame({"t": [60, 65, 70] * 2, "sex": list("FFFMMM"), "years": 900}), how="cross")
    frame["n"] = np.random.default_rng(1).poisson(30, len(frame))
    one, other = counts(frame), counts(frame.sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame())
    assert one.summary() == other.summary()
    tables = (
        ms.MultistateModel(x, "age + sex").fit().bootstrap(50, method="parametric", seed=1).coefficients()
        for x in (one, other)
    )
    pd.testing.assert_frame_equal(*tables)


def test_bands_are_steps_of_the_tables_own_times():
    frame = pd.DataFrame({"t": [0, 5] * 2, "base": [60, 60, 61, 61], "o": "alive", "d": "dead", "n": 9, "years": 500})
    assert counts(frame, baseline_age="base").to_frame()["width"].tolist() == [5] * 4
