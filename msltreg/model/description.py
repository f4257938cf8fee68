"""A fit and its coefficients in the words of a paper."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, listing, suggestion
from msltreg._core.states import State, Transition
from msltreg._core.values import find_column, is_categorical
from msltreg.data.records import Records
from msltreg.estimation.regression import Coefficient
from msltreg.families.prevalence import ORIGIN
from msltreg.model.estimates.naming import ratio_name
from msltreg.model.fitted import FittedModel
from msltreg.model.setup import PreparedModel
from msltreg.model.solve import ImputationFit
from msltreg.wording.labels import move, quoted

_MOST_LEVELS, _MOST_GROUPS = 50, 10
_COLUMNS = ["variable", "level", "group", "people", "weight", "mean", "sd"]


@dataclass(frozen=True)
class FitDescription:
    """What a methods paragraph needs to know of a fit.

    Attributes
    ----------
    hazards : dict
        How each transition was modelled, in words.
    notes : tuple of str
        Sentences on weights, the survey, shared terms and penalties.
    errors : str
        How the coefficients' standard errors were found, in words.
    is_weighted : bool
        Whether people have weights.
    imputations : int
        The number of data sets that the fit pools; 1 without imputation.
    has_data : bool
        False for a fit from `load`, which cannot be checked or resampled.
    software : str
        The versions that made the fit.
    variables : dict
        The levels of each variable, or None for a number. A fit from `load` knows only those of its model.
    coefficients : dict
        By origin, destination and term, a record of each coefficient's `kind`, its `parts` (one for each factor, with
        its `variable`, `level` and `reference`) and the values of `by` that it holds for.
    """

    hazards: dict[Transition, str]
    notes: tuple[str, ...]
    errors: str
    is_weighted: bool
    imputations: int
    has_data: bool
    software: str
    variables: dict[str, tuple[Any, ...] | None]
    coefficients: dict[tuple[State, State, str], Coefficient] = field(repr=False)
    source: InitVar[ImputationFit]  # no field, so that comparing or printing descriptions never touches the people

    def __post_init__(self, source: ImputationFit) -> None:
        self._source: ImputationFit
        object.__setattr__(self, "_source", source)

    def characteristics(self, variables: str | Sequence[str], by: str | None = None) -> pd.DataFrame:
        """Describe the baseline characteristics of the people in the fit.

        With multiple imputation, it describes the first data set.

        Parameters
        ----------
        variables : str or list of str
            Columns of the data, `"age"` for the age at entry, or `"state"` for the state at entry.
        by : str, optional
            One such variable with levels, each of which makes a group.

        Returns
        -------
        DataFrame
            The columns `variable`, `level`, `group`, `people`, `weight`, `mean` and `sd`. A variable with levels, or
            with only 0 and 1, has a row for each level, and a number has one row without a level. `people` counts those
            with a value, and `weight` sums their weights; `mean` and `sd` are weighted. `group` is None for everyone
            together.
        """
        return characteristics(self._source.with_data("Describing the people").prepared, name_list(variables), by)


def description_of(imputations: Sequence[ImputationFit]) -> FitDescription:
    fitted = imputations[0].fitted
    return FitDescription(
        hazards={t: predictor.describe(t) for predictor, _ in fitted.predictors for t in predictor.transitions},
        notes=fitted.notes,
        errors=fitted.error_words,
        is_weighted=fitted.is_weighted,
        imputations=len(imputations),
        has_data=imputations[0].solution is not None,
        software=fitted.software,
        variables=_variables(imputations[0]),
        coefficients={c.key: c for c in fitted.coefficients},
        source=imputations[0],
    )


def _variables(imputation: ImputationFit) -> dict[str, tuple[Any, ...] | None]:
    in_model = {name: summary.levels for name, summary in imputation.fitted.covariates.items()}
    if imputation.solution is None:
        return in_model
    columns = imputation.solution.prepared.model_data.records.covariates
    levels = {str(name): tuple(c.cat.categories) if is_categorical(c) else None for name, c in columns.items()}
    return levels | in_model


def named_ratios(frame: pd.DataFrame, fitted: FittedModel, terms: str | Sequence[str] | None) -> pd.DataFrame:
    """The frame of a fit's coefficients with the further columns of `Fit.ratios`."""
    coefficients = fitted.coefficients
    kinds = {t: predictor.ratio_kind(t) for predictor, _ in fitted.predictors for t in predictor.transitions}
    sizes = Counter((c.transition, c.by, c.term) for c in coefficients)
    frame = frame.assign(
        heading=[
            f"In state {quoted(c.destination)} at entry" if c.origin == ORIGIN else move(c.transition)
            for c in coefficients
        ],
        name=[ratio_name(c, coefficients) for c in coefficients],
        kind=[kinds.get(c.transition, "odds ratio") for c in coefficients],
        is_readable=np.array([_is_readable(c, sizes[c.transition, c.by, c.term]) for c in coefficients], dtype=bool),
    )
    return frame if terms is None else frame[_of_terms(coefficients, name_list(terms))].reset_index(drop=True)


def _is_readable(coefficient: Coefficient, n_in_term: int) -> bool:
    """An intercept compares nothing, and one piece of a curve in age or of a spline says nothing alone."""
    if not coefficient.parts or any(part.kind == "spline" for part in coefficient.parts):
        return False
    return bool(coefficient.covariates) or n_in_term == 1


def _of_terms(coefficients: Sequence[Coefficient], terms: Sequence[str]) -> list[bool]:
    known = list(dict.fromkeys(c.term for c in coefficients))
    for term in terms:
        if not isinstance(term, str) or not any(c.is_named(term) for c in coefficients):
            raise ModelError(
                f"No transition has the term {term!r}. They have {listing(known)}.{suggestion(term, known)}"
            )
    return [any(map(c.is_named, terms)) for c in coefficients]


def characteristics(prepared: PreparedModel, names: list[str], by: str | None) -> pd.DataFrame:
    """The frame of `FitDescription.characteristics`."""
    records, weights = prepared.model_data.records, prepared.model_data.weights
    if prepared.summary.people is None:
        raise ModelError("Counts have no people to describe. Leave out `describe`.")
    rows = records.first_among(weights > 0)
    rows = rows[records.person[rows] < prepared.summary.people]  # those without follow-up come last
    factors = {name for regression in prepared.regressions for c in regression.coefficients for name in c.factors}
    groups: dict[Any, Any] = {None: np.ones(len(rows), dtype=bool)}
    if by is not None:
        column = _at_entry(records, rows, by, is_factor=True)
        if len(column.cat.categories) > _MOST_GROUPS:
            raise ModelError(f"{by!r} has more than {_MOST_GROUPS} values, too many to describe by. Group them first.")
        groups |= {level: (column == level).to_numpy() for level in column.cat.categories}
    lines = []
    for name in dict.fromkeys(names):
        column = _at_entry(records, rows, name, is_factor=name in factors or name == by)
        for group, members in groups.items():
            known = members & column.notna().to_numpy()
            lines += [(name, level, group, *rest) for level, *rest in _summaries(column[known], weights[rows][known])]
    frame = pd.DataFrame(lines, columns=_COLUMNS, dtype=object)
    return frame.astype({"people": int, "weight": float, "mean": float, "sd": float})


def _at_entry(records: Records, rows: IntArray, name: str, is_factor: bool) -> pd.Series:
    if name == "age":
        column = pd.Series(records.begins[rows])
    elif name == "state" and name not in records.covariates:
        column = pd.Series(pd.Categorical.from_codes(records.occupied[rows], pd.Index(records.states, dtype=object)))
    else:
        column = records.covariates[find_column(name, records.covariates, "a variable to describe")].iloc[rows]
    if not (is_factor or is_categorical(column) or (name != "age" and column.dropna().isin([0, 1]).all())):
        return column
    column = column.astype("category").cat.remove_unused_categories()
    if len(column.cat.categories) > _MOST_LEVELS:
        raise ModelError(
            f"{name!r} has more than {_MOST_LEVELS} levels, too many to describe. Group them first, or if it is a "
            "number, correct the cells that hold text."
        )
    return column


def _summaries(column: pd.Series, weights: FloatArray) -> Iterator[tuple[Any, int, float, float, float]]:
    if is_categorical(column):
        for level in column.cat.categories:
            has_it = (column == level).to_numpy()
            yield level, int(has_it.sum()), weights[has_it].sum(), math.nan, math.nan
        return
    n = len(column)
    mean = np.average(column, weights=weights) if n else math.nan
    # With equal weights, this is the usual sample variance.
    variance = np.average((column - mean) ** 2, weights=weights) * n / (n - 1) if n > 1 else math.nan
    yield None, n, weights.sum(), mean, math.sqrt(variance)
