"""A regression that the user fitted with statsmodels, and the checks that its predictions are its own rates."""

import copy
import re
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import BandGrid, band_holding, middles
from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, listing, warn
from msltreg._core.notes import Note, phrase
from msltreg._core.states import Transition
from msltreg._core.values import is_categorical, is_numeric, to_floats

_QUOTED_NAME = r"""Q\( *(['"])(.*?)\1 *\)|`(.*?)`"""
_USUAL_BAND = 5  # years: its multiples are the starts of bands, since nobody's bands run from 52.5 to 57.5
_INSTANT = 1e-7  # years
_JUMP = 1e-4  # of a column's size: more than a continuous term changes in an instant


class OutsideResult:
    """A log-linear regression of one transition's rate."""

    def __init__(self, result: Any, transition: Transition) -> None:
        subject = phrase("{move!r}", move=fact.move(transition))
        self.result, self.subject = result, subject
        self.model: Any = getattr(result, "model", None)
        family = getattr(self.model, "family", None)
        if type(getattr(family, "link", None)).__name__.lower() != "log":
            raise ModelError(
                f"The result for {subject} must be a fitted statsmodels GLM, GEE or GLMGam with a log link, such as "
                "smf.glm(..., family=sm.families.Poisson(), exposure=years).fit(). For a Cox model, as from lifelines, "
                "fit ms.Cox to the histories or give its ratios to Rates.from_hazard_ratios."
            )
        formula = getattr(self.model, "formula", None) or getattr(self.model, "formula_linear", None)  # a GAM's
        if not isinstance(formula, str):
            raise ModelError(f"The model of {subject} has no formula, so its columns are unknown. Fit it with smf.glm.")
        if type(family).__name__ == "Binomial":
            warn(
                Note(
                    "binomial_as_rates",
                    "The model of {move} is binomial, so it gives probabilities, but they are read as rates a year. "
                    "Fit it with the Poisson family and the years at risk, or use Rates.from_probabilities.",
                    move=subject,
                )
            )
        self.terms = formula.partition("~")[2]
        self.smooth = list(getattr(getattr(self.model, "smoother", None), "variable_names", []))

    def variables(self, profiles: pd.DataFrame) -> list[str]:
        """The columns that it reads. A name that is called, a keyword, an attribute or plain text is no column."""
        quoted = [found[2] or found[3] for found in re.finditer(_QUOTED_NAME, self.terms)]
        words = re.findall(r"(?<![\w.])\w+(?!\w| *\(| *=[^=])", re.sub(r"""(['"`]).*?\1""", "", self.terms))
        named = [name for name in (self.frame if len(self.frame) else [*profiles, "age"]) if name in {*quoted, *words}]
        return list(dict.fromkeys([*named, *self.smooth]))

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows that it was fitted to, if it still holds them."""
        frame = pd.DataFrame(getattr(self.model.data, "frame", None))
        dropped = getattr(self.model.data, "missing_row_idx", None)
        return frame if dropped is None else frame[~np.isin(np.arange(len(frame)), dropped)]

    @cached_property
    def _extremes(self) -> pd.DataFrame:
        """A few of those rows, among which each variable has its lowest and its highest value."""
        frame = self.frame.filter(self.variables(pd.DataFrame())).dropna()
        ranks = [pd.factorize(frame[name], sort=True)[0] for name in frame if len(frame)]
        return frame.iloc[sorted({int(row) for rank in ranks for row in (rank.argmin(), rank.argmax())})]

    def covariance(self) -> FloatArray:
        try:
            matrix = np.asarray(self.result.cov_params(), dtype=float)
        except (AttributeError, ValueError):
            matrix = np.array(np.nan)
        if not np.isfinite(matrix).all():
            raise ModelError(
                f"The result for {self.subject} has no covariance, as after fit_regularized(), so it gives no "
                "confidence intervals. Pass draws=0, or fit it without a penalty."
            )
        return matrix

    def design(self, rows: pd.DataFrame) -> FloatArray:
        """[row, coefficient], for ages as the model's own column has them."""
        variables = self.variables(rows)
        if lacking := sorted(set(variables) - set(rows)):
            raise ModelError(
                f"The model of {self.subject} needs {listing(lacking)}. Give it in the profiles; age is `age`."
            )
        rows = rows.assign(**{name: self._as_fitted(rows[name]) for name in variables if name in self.frame})
        self._check_row_by_row(self._extremes if len(self.frame) else rows.iloc[[0, -1]])
        columns = self._columns(rows)
        if not np.isfinite(columns).all():
            raise ModelError(f"The model of {self.subject} does not give a rate for each of these ages and profiles.")
        self._check_estimable(columns)
        return columns

    def _as_fitted(self, given: pd.Series) -> pd.Series:
        """A profile's column in the type that the model knows. A level that it has not seen would be the reference."""
        fitted = self.frame[given.name]
        given = given.astype(object).infer_objects()
        if is_numeric(fitted) or given.name == "age":
            return given
        seen = fitted.dropna().unique()
        if len(unseen := given[~given.isin(list(seen))]):
            raise ModelError(
                f"The model of {self.subject} was fitted to nobody with {given.name} = {listing(unseen[:1])}. Its data "
                f"have {listing(seen)}."
            )
        return given.astype(fitted.dtype) if is_categorical(fitted) else given

    def _columns(self, rows: pd.DataFrame) -> FloatArray:
        # A linear predictor under the identity matrix for coefficients is the design matrix itself.
        rows, size = rows.reset_index(drop=True), len(self.result.params)
        probe = copy.copy(getattr(self.result, "_results", self.result))
        probe.params = np.eye(size)
        try:
            options = {"exog_smooth": rows[self.smooth].to_numpy(dtype=float)} if self.smooth else {}
            with warnings.catch_warnings():
                warnings.filterwarnings(
                    "error", "(?s).*categories outside"
                )  # formulaic would go on, with the reference
                columns = np.asarray(probe.predict(rows, which="linear", **options), dtype=float)
                predicted = np.asarray(self.result.predict(rows, **options))
        except Exception as error:
            raise ModelError(
                f"The model of {self.subject} cannot predict for these ages and profiles: {error}"
            ) from error
        params = np.asarray(self.result.params)
        if columns.shape != (len(rows), size) or not np.allclose(np.exp(columns @ params), predicted, equal_nan=True):
            raise ModelError(
                f"The model of {self.subject} does not give a log-linear rate for these ages and profiles."
            )
        return columns

    def _check_row_by_row(self, rows: pd.DataFrame) -> None:
        """A formula's code runs anew on the rows to predict, so a mean or a range in it would be theirs."""
        if len(rows) < 2:
            return
        try:
            alone = np.vstack([self._columns(rows.iloc[[row]]) for row in range(len(rows))])
            is_fixed = np.allclose(alone, self._columns(rows), rtol=1e-9, atol=1e-12)
        except ModelError:
            is_fixed = not len(self.frame)  # those were the profiles, whose own fault is named next
        if not is_fixed:
            raise ModelError(
                f"The model of {self.subject} has a term that depends on the other rows, such as age.mean() or "
                f"pd.cut(age, 5), which statsmodels would work out anew for the table's ages and profiles. In "
                f"{self.terms.strip()!r}, write the numbers out, as in I(age - 70), or use center() or standardize()."
            )

    def _check_estimable(self, columns: FloatArray) -> None:
        """Where its data leave a combination of coefficients open, statsmodels sets it to 0 without a word."""
        from scipy.linalg import null_space

        if self.model.exog is None or self.smooth or not hasattr(self.result, "cov_params"):  # a penalty settles it
            return
        size = np.abs(self.model.exog).max(axis=0)
        size[size == 0] = 1
        open_directions = null_space(np.linalg.qr(self.model.exog / size, mode="r"), rcond=1e-12)
        if (np.abs(columns / size @ open_directions) > 1e-6).any():
            warn(
                Note(
                    "undetermined_outside_rate",
                    "The data behind the model of {move} do not determine its rate for some of these ages and "
                    "profiles, as where a combination of levels has no rows. Simplify its terms, or leave those out.",
                    move=self.subject,
                )
            )

    @cached_property
    def _ages(self) -> FloatArray:
        if "age" not in self._extremes or not is_numeric(
            ages := self.frame["age"].dropna().astype(object).infer_objects()
        ):
            return np.zeros(0)
        return np.unique(to_floats(ages))

    @cached_property
    def bands(self) -> BandGrid | None:
        """The age bands of its data, where `age` can only be their first ages."""
        ages = self._ages
        has_years = any(getattr(self.model, name, None) is not None for name in ("exposure", "offset"))
        if len(ages) < 3 or (ages % 1).any() or not has_years:
            return None
        in_fives = not (ages % _USUAL_BAND).any() and np.median(np.diff(ages)) == _USUAL_BAND
        if not (in_fives or ages[0] == 0):  # no band has 0 in its middle
            return None
        return BandGrid(np.append(ages, 2 * ages[-1] - ages[-2]))

    def warn_of_whole_ages(self) -> None:
        if self.bands is None and len(ages := self._ages) > 1 and not (ages % 1).any():
            warn(
                Note(
                    "whole_ages_as_midpoints",
                    "The model of {move} was fitted to whole ages ({ages}), which are read as the middles of their "
                    "bands. If they are first ages or completed years, every rate is that of older people: add half "
                    "of each band's width to `age`, which is 0.5 for single years, and fit again.",
                    move=self.subject,
                    ages=fact.several(ages.astype(int), most=3),
                )
            )

    @cached_property
    def is_stepwise(self) -> bool:
        """Whether it has rates only for whole `bands`, as with C(age) or I(age >= 70), and no curve through them."""
        if self.bands is None:
            return False
        ages = np.arange(self._ages[0] - 1, self._ages[-1], 0.5)
        rows = self._extremes.drop(columns="age").assign(age=0).iloc[np.repeat(range(len(self._extremes)), len(ages))]
        try:
            below, above = (
                self._columns(rows.assign(age=np.resize(ages, len(rows)) + shift)) for shift in (-_INSTANT, _INSTANT)
            )
        except ModelError:
            return True
        return not (np.abs(above - below) <= _JUMP * np.abs(above).max(axis=0)).all()

    def as_coded(self, ages: FloatArray) -> FloatArray:
        """The value of the model's `age` that stands for each of these exact ages."""
        if self.bands is None:
            return ages
        margin = np.diff(self.bands.listed).max()
        edges = self.bands.covering(ages.min() - margin, ages.max() + margin)
        if self.is_stepwise:
            return np.asarray(edges[band_holding(ages, edges)])
        return np.asarray(np.interp(ages, middles(edges), edges[:-1]))
