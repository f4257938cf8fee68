"""The checks of a fit as tables, or the reason why one cannot be made."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from msltreg._core.errors import ModelError
from msltreg.families.base import Uncheckable
from msltreg.model.diagnostics.assumptions import MEANING
from msltreg.model.estimates.naming import term_names
from msltreg.model.fit import Fit
from msltreg.report.document import EMPTY, Block, Bullets, Table
from msltreg.report.sample import withheld, without
from msltreg.wording.labels import move, named
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import Number, capital, count, label, p_value, ratio

BAND_YEARS = 5
_HOLM = "Adjusted p values allow for the number of tests by Holm's method, and the report's verdict rests on them."


@dataclass(frozen=True, eq=False)
class Checks:
    """The frame of each check that could be made, and the report's blocks on them all."""

    frames: dict[str, pd.DataFrame]
    blocks: list[Block]

    @classmethod
    def of(cls, fit: Fit, shown: Suppression) -> Self:
        if not fit.description.has_data:
            return cls({}, ["The checks are unavailable: they need the data, and this fit was read from a file."])
        frames = {}
        tables: list[Block] = []
        unavailable: dict[str, list[str]] = {}
        for name, (title, tabulate) in _CHECKS.items():
            try:
                frame = getattr(fit, f"check_{name}")()
            except Uncheckable as refusal:
                if refusal.applies:  # a model need not be checked for an assumption that it does not make
                    unavailable.setdefault(refusal.reason, []).append(title)
                continue
            except ModelError as error:
                unavailable.setdefault(str(error), []).append(title)
                continue
            if not frame.empty:
                frames[name] = frame = frame.assign(adjusted=_holm(frame)) if "p" in frame else frame
                public = without(frame, withheld(fit, shown)) if "p" in frame else frame
                if shown and ("p" not in frame or public.empty):
                    tables.append(f"{title}: checked, but not shown, since the details may reveal small counts.")
                else:
                    tables.append(tabulate(public, fit))
        lines = [
            f"{'; '.join(titles)}: unavailable. {shown.message(why.replace('`', ''))}"
            for why, titles in unavailable.items()
        ]
        return cls(frames, [*tables, Bullets(lines)] if lines else tables)


def _holm(frame: pd.DataFrame) -> pd.Series:
    """The p values after allowing for their number. A test that is listed twice counts once."""
    from statsmodels.stats.multitest import multipletests

    keys = ["origin", "destination", "p"]  # a lone term's test of proportional hazards is that of all terms too
    tests = frame[keys].dropna().drop_duplicates()
    tests["adjusted"] = multipletests(tests["p"], method="holm")[1] if len(tests) else np.nan
    return frame[keys].merge(tests, how="left")["adjusted"].set_axis(frame.index)


def tested_terms(frame: pd.DataFrame, fit: Fit) -> list[str]:
    """The term of each row of a table of tests, with the labels in force."""
    names = term_names(fit.description.coefficients.values(), added=["all", *MEANING.values()])
    return [names.get(term, term) for term in frame["term"]]


def _band(age: float) -> str:
    return f"{age:g} to {age + BAND_YEARS:g}"


def _moves(frame: pd.DataFrame) -> list[str]:
    return list(map(move, zip(frame["origin"], frame["destination"], strict=True)))


def _events(frame: pd.DataFrame, fit: Fit) -> Table:
    order = frame.groupby(["origin", "destination"], sort=False, observed=True).ngroup()
    frame = frame.iloc[order.argsort(kind="stable")]
    rows = [
        [
            _band(x.age),
            Number(x.exposure),
            count(x.observed),
            Number(x.expected, 1),
            Number(x.observed / x.expected if x.expected else math.nan, 2),
        ]
        for x in frame.itertuples()
    ]
    what = "changes between visits" if fit.data_summary().is_panel else "events"
    header = ["Age, years", "Person-years", "Observed", "Expected", "Observed/expected"]
    notes = ["Age is that at the earlier visit."] if fit.data_summary().is_panel else []
    if fit.description.is_weighted:
        notes.append("Counts are weighted.")
    note = " ".join(notes)
    return Table("Check of events", f"Observed and expected {what} by age.", header, rows, 1, _moves(frame), note, True)


def _prevalence(frame: pd.DataFrame, fit: Fit) -> Table:
    """Histories are compared at the bands' edges, and a panel at all the visits within each band."""
    band, seen = (_band, "Visits") if fit.data_summary().is_panel else (label, "People")
    if len(fit.living) == 2:  # the first state's rows would only repeat the second's
        frame = frame[frame["state"] == fit.living[1]]
    frame = frame.iloc[frame["state"].map(fit.states.index).astype(int).argsort(kind="stable")]
    rows = [
        [band(x.age), Number(x.people), Number(100 * x.observed, 1), Number(100 * x.expected, 1)]
        for x in frame.itertuples()
    ]
    caption = "Observed and expected prevalence among those alive, by age."
    header = ["Age, years", seen, "Observed (%)", "Expected (%)"]
    headings = list(map(named, frame["state"]))
    return Table("Check of prevalence", caption, header, rows, 1, headings, folded=True)


def _p_values(*each: float) -> list[str]:
    return [EMPTY if math.isnan(p) else p_value(p) for p in each]


def _markov(frame: pd.DataFrame, fit: Fit) -> Table:
    return Table(
        "Check of Markov assumption",
        "Test of the Markov assumption.",
        ["Transition", "Added term", "Ratio (95% CI)", "p value", "Adjusted p value"],
        [
            [name, capital(term), ratio(x.ratio, x.lower, x.upper), *_p_values(x.p, x.adjusted)]
            for name, term, x in zip(_moves(frame), tested_terms(frame, fit), frame.itertuples(), strict=True)
        ],
        2,
        note="Each term was added to the fitted model. Under the Markov assumption its ratio is 1. "
        f"{_HOLM} CI, confidence interval.",
    )


def _statistic(value: float) -> str:
    return "not estimable" if math.isnan(value) else Number(value, 2)


def _proportional_hazards(frame: pd.DataFrame, fit: Fit) -> Table:
    return Table(
        "Check of proportional hazards",
        "Tests of proportional hazards.",
        ["Transition", "Term", "Statistic", "df", "p value", "Adjusted p value"],
        [
            [name, term, _statistic(x.statistic), count(x.df), *_p_values(x.p, x.adjusted)]
            for name, term, x in zip(_moves(frame), tested_terms(frame, fit), frame.itertuples(), strict=True)
        ],
        2,
        note=f"A small p value suggests that the effect changes over time. {_HOLM}",
    )


_CHECKS: dict[str, tuple[str, Callable[[pd.DataFrame, Fit], Table]]] = {
    "events": ("Observed against expected events", _events),
    "prevalence": ("Observed against expected prevalence", _prevalence),
    "markov": ("The Markov assumption", _markov),
    "proportional_hazards": ("Proportional hazards", _proportional_hazards),
}
