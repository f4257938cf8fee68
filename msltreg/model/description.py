"""A fit and its coefficients in the words of a paper."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.columns import name_list
from msltreg._core.errors import ModelError, listing, suggestion
from msltreg._core.states import Transition
from msltreg._core.values import find_column, is_categorical
from msltreg.data.records import Records
from msltreg.estimation.regression import Coefficient
from msltreg.families.panel.misreading import TERM as MISREAD
from msltreg.families.prevalence import ORIGIN
from msltreg.model.fitted import FittedModel
from msltreg.model.setup import PreparedModel
from msltreg.model.solve import ImputationFit
from msltreg.wording.labels import has_level, level_name, move, named, quoted, term_name
from msltreg.wording.text import label, series

_SPLINE = re.compile(r"\b(spline|bs|cr|cc)\(")
_TIMES = re.compile(r":(?![^()]*\))")  # between the factors of an interaction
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
    """

    hazards: dict[Transition, str]
    notes: tuple[str, ...]
    errors: str
    is_weighted: bool
    imputations: int
    has_data: bool
    software: str
    variables: dict[str, tuple[Any, ...] | None]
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
    sizes = Counter((c.transition, c.group, c.term) for c in coefficients)
    frame = frame.assign(
        heading=[
            f"In state {quoted(c.destination)} at entry" if c.origin == ORIGIN else move(c.transition)
            for c in coefficients
        ],
        name=[_name(c, fitted) + _condition(c, fitted) for c in coefficients],
        kind=[kinds.get(c.transition, "odds ratio") for c in coefficients],
        is_readable=np.array([_is_readable(c, sizes[c.transition, c.group, c.term]) for c in coefficients], dtype=bool),
    )
    return frame if terms is None else frame[_of_terms(coefficients, name_list(terms))].reset_index(drop=True)


def _is_readable(coefficient: Coefficient, n_in_term: int) -> bool:
    """An intercept compares nothing, and one piece of a curve in age or of a spline says nothing alone."""
    if coefficient.name.endswith(("Intercept", MISREAD)) or _SPLINE.search(coefficient.term):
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


def _condition(coefficient: Coefficient, fitted: FittedModel) -> str:
    """Where the ratio of a term holds, if it also enters an interaction: ', where age is 0'."""
    alone = set(_TIMES.split(coefficient.term))
    others: dict[str, bool] = {}
    for c in fitted.coefficients:
        factors = _TIMES.split(c.term)
        if c.transition == coefficient.transition and alone < set(factors):
            others |= {factor: f"{factor}[T." in c.name for factor in factors if factor not in alone}
    where = [
        f"{term_name(name)} is {'its reference' if has_levels else level_name(name, 0)}"
        for name, has_levels in others.items()
    ]
    return f", where {series(where)}" if where else ""


def _name(coefficient: Coefficient, fitted: FittedModel) -> str:
    """'sex: M vs F' for `sex[T.M]`. Other names stay as the formula made them, but for their labels."""
    if has_level(coefficient.name, 0) and has_level(coefficient.name, 1):  # a number that the labels show to be a flag
        return _versus(coefficient.name, 1, 0)
    prefix = f"{coefficient.term}[T."
    if len(coefficient.covariates) != 1 or not coefficient.name.startswith(prefix):
        return term_name(coefficient.name)
    (variable,) = coefficient.covariates
    compared = {c.name for c in fitted.coefficients if c.transition == coefficient.transition}
    levels = getattr(fitted.covariates.get(variable), "levels", None) or ()
    names = {level: {f"{prefix}{level}]", f"{prefix}{label(level)}]"} for level in levels}
    own = [level for level in levels if coefficient.name in names[level]]
    reference = [level for level in levels if not names[level] & compared]
    is_plain = coefficient.term in (variable, f"Q({variable!r})") or variable in coefficient.factors
    if not is_plain or len(own) != 1 or len(reference) != 1:
        return term_name(coefficient.name)
    return _versus(variable, own[0], reference[0])


def _versus(variable: str, level: object, reference: object) -> str:
    return f"{named(variable)}: {level_name(variable, level)} vs {level_name(variable, reference)}"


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
