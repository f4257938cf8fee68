"""A study's results that come from the fit and not from its life table: projections, and Sullivan's method."""

from typing import Any

import pandas as pd

from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit
from msltreg.study.keys import keys_of, only
from msltreg.study.study import Study

FURTHER = ("projection", "projection_totals", "sullivan")  # the names of their CSV files


def further_frames(study: Study, fit: Fit, table: LifeTable, chosen: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """By name, those that the study asks for. `chosen` holds the profiles and ages of Sullivan's method."""
    frames = {}
    if study.projection:
        given: dict[str, Any] = {**study.projection, "level": table.description.level}
        given["years"] = _years(given["years"], fit)
        totals: dict[str, Any] = {"by": [name for name in name_list(given.get("by")) if name != "age"], "bands": None}
        frames["projection"] = fit.project(**given)
        frames["projection_totals"] = fit.project(**given | totals)
    if study.report.get("sullivan"):
        frames["sullivan"] = fit.sullivan(**only(study.table, keys_of(Fit.sullivan)) | chosen)
    return frames


def _years(given: list[int], fit: Fit) -> list[int] | range:
    """Every year between two ends, or every step of a model that skips years."""
    if len(given) < 2 or given[1] <= given[0]:
        raise ModelError("[projection] years must be the population's year and a later one, as in [2020, 2050].")
    stride = max(1, round(fit._fitted.step or 1))
    if len(given) > 2 or (given[1] - given[0]) % stride:
        return given
    return range(given[0], given[1] + 1, stride)
