"""The list of sound analyses, and the steps that most of them share."""

import warnings
from typing import NamedTuple

import msltreg as ms

ANALYSES = {}


class Outcome(NamedTuple):
    headline: list  # the first and last of the main results, each with its standard error
    said: list  # the warnings, and what a report lists as needing attention


def sound(analysis):
    """Register an analysis. It returns its main results as a frame, and after that any reports."""
    ANALYSES[analysis.__name__] = analysis
    return analysis


def run(name):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        found = ANALYSES[name]()
        frame, *reports = found if isinstance(found, tuple) else [found]
        attention = [line for report in reports for line in report.attention]
    said = [str(one.message) for one in given if issubclass(one.category, ms.MsltWarning | RuntimeWarning)]
    headline = frame[["estimate", "se"]].iloc[[0, -1]].to_numpy(dtype=float).tolist()
    return Outcome(headline, list(dict.fromkeys([*said, *attention])))


def usual(table, age, until=None, onset=None):
    """Ask for what most papers report, and return the expectancies."""
    table.share(age, until=until)
    table.occupancy(age, at=age + 10 if until is None else until)
    if onset is not None:
        table.lifetime_risk(onset, age, until=until)
        table.onset_age(onset, age, until=until)
    return table.expectancy(age, until=until)
