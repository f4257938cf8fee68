"""The state that people are in, by multinomial logit: the mix that a table's cohort starts with."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, log_probabilities
from msltreg._core.choices import PrevalenceAt
from msltreg._core.errors import ModelError, check_choice, warn
from msltreg._core.notes import Note
from msltreg.formula.design import Design
from msltreg.formula.parsing import parse_formula
from msltreg.formula.prediction_rows import PredictionRows
from msltreg.lifetable.schedule import DrawReader

ORIGIN = "(entry)"  # stands for the origin where its coefficients are listed


@dataclass(frozen=True)
class Prevalence:
    """A multinomial logistic regression of the state in which people are observed.

    It gives life tables their starting mix of states, and `Fit.sullivan` its prevalence at each age. It is refitted in
    every bootstrap replicate.

    Parameters
    ----------
    formula : str
        The right-hand side of a regression formula, such as `"spline(age) + sex"`.
    at : one of "entry" or "visits", default "entry"
        `"entry"` counts each person once, when they are first seen. `"visits"` counts every visit of a panel, or all
        the time that histories cover. People then count repeatedly, so standard errors are clustered by person. Where
        some people are scheduled to be seen more often than others, each visit counts for the time that it stands for.

    Examples
    --------
    >>> import msltreg as ms
    >>> histories = ms.Histories.from_onsets(
    ...     ms.examples.nafld(), id="id", exit="exit_day", died="died", onsets={"cvd": "cvd_day"},
    ...     baseline_age="baseline_age", unit="days",
    ... )
    >>> fit = ms.MultistateModel(histories, "age", prevalence=ms.Prevalence("age")).fit()
    >>> prevalence = fit.life_table(ages=range(50, 111)).prevalence().query("age == 50")
    >>> print(prevalence[["state", "estimate"]].round(3).to_string(index=False))
      state  estimate
    healthy     0.949
        cvd     0.051
    """

    formula: str
    at: PrevalenceAt = "entry"

    def __post_init__(self) -> None:
        check_choice("at", self.at, get_args(PrevalenceAt))
        if "duration" in parse_formula(self.formula).clocks:
            raise ModelError("The state at entry cannot depend on `duration`. Leave it out of `prevalence`.")

    def _by(self, names: tuple[str, ...]) -> "Prevalence":
        """Separately for each group of these columns, unless the formula has its own terms in them."""
        used = parse_formula(self.formula).variables()
        factors = [f"C({name})" if name.isidentifier() else f"C(Q({name!r}))" for name in names if name not in used]
        if not factors:
            return self
        terms = [] if self.formula.strip() == "1" else [f"({self.formula})"]
        return Prevalence(" * ".join([*terms, *factors]), self.at)


@dataclass(frozen=True, eq=False)
class PrevalenceModel:
    """The fitted model of the state that people are in, without its parameters."""

    formula: str
    design: Design | None  # None where everyone is in one state
    states: tuple[int, ...]  # those seen, the base outcome first
    ages: tuple[float, float]  # the youngest and oldest at which they were seen
    at: str = "entry"

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return 0 if self.design is None else self.design.size * (len(self.states) - 1)

    @property
    def description(self) -> str:
        when = "at entry" if self.at == "entry" else "throughout follow-up"
        return Note(
            "prevalence_model",
            "The state {when} follows a multinomial logit on {formula}.",
            paper="We modelled the state {when} by multinomial logistic regression, with {formula}.",
            when=when,
            formula=fact.formula(self.formula),
        )

    def bind(self, prediction_rows: PredictionRows, age: float, n_living: int, draws: FloatArray) -> DrawReader:
        """draws -> [living state, draw, unit]."""
        if not self.ages[0] - 1 <= age <= self.ages[1] + 1:
            warn(
                Note(
                    "prevalence_extrapolated",
                    "People {were} at ages {youngest:.0f} to {oldest:.0f}, so the modelled prevalence at {age:g} is "
                    "extrapolated. Start the table within those ages, or give a known mix of states as `radix`.",
                    were="entered" if self.at == "entry" else "were seen",
                    youngest=self.ages[0],
                    oldest=self.ages[1],
                    age=fact.setting(age),
                )
            )
        read = self.by_age(prediction_rows, np.array([age]), n_living, draws)
        return lambda chosen: read(chosen)[:, 0]

    def by_age(self, prediction_rows: PredictionRows, ages: FloatArray, n_living: int, draws: FloatArray) -> DrawReader:
        """draws -> [living state, age, draw, unit]."""
        n_columns = 0 if self.design is None else self.design.size
        by_outcome = draws.reshape(len(draws), len(self.states) - 1, n_columns).swapaxes(0, 1)

        built: list[FloatArray] = []  # only when first read, since most tables need the first age alone

        def read(chosen: slice) -> FloatArray:
            if not built:
                nothing = np.zeros((len(ages), 0, len(prediction_rows)))
                built.append(nothing if self.design is None else prediction_rows.matrix(self.design, ages)[0])
            matrix = built[0]
            if len(empty := ages[np.isnan(matrix).any(axis=(1, 2))]):
                raise ModelError(
                    f"Nobody {'entered' if self.at == 'entry' else 'was seen'} in the age group of {empty[0]:g}, so "
                    f"{self.formula!r} gives no prevalence there. Use a smooth term in age, or give `radix`."
                )
            predictors = by_outcome[:, None, chosen] @ matrix
            shares = np.zeros((n_living, *predictors.shape[1:]))
            shares[list(self.states)] = np.exp(log_probabilities(predictors))
            return shares

        return read
