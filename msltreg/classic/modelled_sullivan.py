"""Sullivan's method on a fit: a modelled prevalence at each age, applied to the years that a table's cohort lives."""

from itertools import pairwise

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import warn
from msltreg._core.notes import Note
from msltreg.lifetable.checks.table import check_whole_table
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.process import Process
from msltreg.lifetable.results import NOT_NEGATIVE, result_frame
from msltreg.lifetable.schedule import DrawReader

_MOST_EXTRAPOLATED = 0.1  # of the years lived
_LONGEST_GAP = 200  # years between two listed ages that are taken one by one


def with_birthdays(ages: FloatArray) -> FloatArray:
    """The whole ages between these too, since one prevalence cannot stand for a wide band however level its rates."""
    between = [np.arange(np.floor(age) + 1, min(later, age + _LONGEST_GAP)) for age, later in pairwise(ages)]
    places = np.repeat(np.arange(1, len(ages)), list(map(len, between)))
    return np.insert(ages, places, np.concatenate([np.zeros(0), *between]))


def sullivan_frame(
    evaluator: Evaluator, prevalence: DrawReader, oldest: float, at_entry: bool, ages: FloatArray, level: float
) -> pd.DataFrame:
    """`prevalence` gives [living state, band, draw, unit], from people seen up to `oldest`, perhaps only `at_entry`."""
    check_whole_table(evaluator)
    schedule = evaluator.schedule
    n_living, shown = len(schedule.space.living), np.searchsorted(schedule.starts, ages - SAME_AGE)

    def expectancies(process: Process, draws: slice) -> FloatArray:
        # e_s(x) = Σ over the bands from x on of π_s L / l(x)
        occupancy, years = process.cohort(0)
        lived = prevalence(draws).reshape(n_living, len(schedule.starts), -1) * years[-1].sum(axis=0)
        ahead = np.cumsum(lived[:, ::-1], axis=1)[:, ::-1] / occupancy[-1, :n_living].sum(axis=0)
        return np.concatenate([ahead, ahead.sum(axis=0, keepdims=True)]).swapaxes(0, 1)[shown]

    if not schedule.provenance.prevalence_warnings:  # later visits would be no remedy
        _warn_if_extrapolated(evaluator, oldest, at_entry)
    values = evaluator.with_draws(schedule, expectancies)
    axes = {"age": schedule.starts[shown], "state": (*schedule.space.living, "total")}
    return result_frame(values, schedule.profiles, axes, schedule.rule, level, possible=NOT_NEGATIVE)


def _warn_if_extrapolated(evaluator: Evaluator, oldest: float, at_entry: bool) -> None:
    schedule = evaluator.schedule
    lived = evaluator.estimated_cohort(schedule, 0).years[-1].sum(axis=0)
    beyond = (lived[schedule.starts > oldest].sum(axis=0) / lived.sum(axis=0)).max()
    if beyond > _MOST_EXTRAPOLATED:
        remedy = "Use ms.Prevalence(formula, at='visits'), or end" if at_entry else "End"
        warn(
            Note(
                "sullivan_extrapolated",
                "Prevalence was observed up to age {oldest:.0f}, and {beyond:.0%} of the table's years are lived "
                "later, where it is extrapolated. {remedy} `ages` earlier with closure='truncate' and report the "
                "result as a partial life expectancy.",
                oldest=oldest,
                beyond=fact.setting(beyond),
                remedy=remedy,
            )
        )
