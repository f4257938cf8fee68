"""What a family must provide: regressions on the data, and a predictor that needs only their parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg._core.grouping import person_starts
from msltreg._core.notes import Note, phrase
from msltreg._core.states import StateSpace, Transition, arrow
from msltreg.data.records import Records, Spells
from msltreg.estimation.regression import Regression
from msltreg.families.prevalence import Prevalence, PrevalenceModel
from msltreg.formula.coding import KnotCache
from msltreg.formula.parsing import CLOCKS, parse_formula
from msltreg.formula.prediction_rows import PredictionRows
from msltreg.lifetable.schedule import Caveat, WideBands

PREDICTOR_KEYS = "transitions descriptions likelihood"  # those that every predictor has in a saved fit
POISSON_LIKELIHOOD = "exact times"
NO_LIKELIHOOD = "apportioned"  # the kind of a model whose regressions reuse the same events, so their sum means nothing

Predict = Callable[[FloatArray], FloatArray]  # [draw, parameter] -> [transition, duration, band, draw, unit]


class Uncheckable(ModelError):
    """A check that cannot be made. A report gives only the reason, and nothing if the check does not apply."""

    def __init__(self, reason: str, advice: str = "", *, applies: bool = True) -> None:
        super().__init__(f"{reason} {advice}".strip())
        self.reason, self.applies = reason, applies


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """Turns parameters into rates. It holds nothing about any person, and is what a saved fit keeps.

    A description is a `Note` whose code is the family. That of a regression has the values `formula` and `choices`
    (its bands and further options, as `several` phrases), and its wording for a paper follows "We fitted". There a
    report sets `model` to the singular or the plural, and words the clock in `scale`. Plain text is quoted whole.
    """

    transitions: tuple[Transition, ...]
    descriptions: tuple[str, ...]  # of each transition's model, in words
    likelihood: str  # a key that saved fits hold, so never reworded; log-likelihoods compare only within one
    step = cast(float | None, None)  # in years; a field of those that were fitted in discrete time
    gives_probabilities: ClassVar[bool] = False

    @property
    @abstractmethod
    def variables(self) -> list[str]:
        """The covariates and clocks that the rates depend on."""

    @abstractmethod
    def edges(self, first: float, last: float) -> FloatArray:
        """The ages at which its rates change, from `first` or before to beyond `last`."""

    def time_scales(self, first: float, last: float) -> dict[str, tuple[object, ...]]:
        """How each clock of its formulas is cut. One model is a special case of another only if these agree."""
        scales = {"age": tuple(self.edges(first, last)), "duration": tuple(np.atleast_1d(np.asarray(self.durations())))}
        return {clock: scale for clock, scale in scales.items() if clock in self.variables}

    def describe(self, transition: Transition) -> Note:
        """Its description with the value `by_duration`, which even plain text and older saved fits then have."""
        words = self.descriptions[self.transitions.index(transition)]
        note = words if isinstance(words, Note) else phrase("{words}", words=fact.setting(words))
        values = {**note.values, "by_duration": self.durations() is not None}
        return Note.restored(note.code, note.summary, note.paper, values)

    def ratio_kind(self, transition: Transition) -> str:
        """What exp(coefficient) is for this transition: "hazard ratio" or "odds ratio"."""
        return "odds ratio" if self.gives_probabilities else "hazard ratio"

    def durations(self) -> FloatArray | None:
        """The starts of its bands of time in the state, if it has any."""
        return None

    def jump_ages(self) -> FloatArray | None:
        """The ages at which its cumulative hazard jumps, if tables are to take the product integral of those jumps."""
        return None

    def bind_jumps(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        """As `bind`, for the jump at the end of each band."""
        raise ModelError(
            f"Some transitions have Cox(bands='events') and {arrow(self.transitions[0])!r} has not. A table moves "
            "either at the event times or by rates, so give that option to every transition, or to none."
        )

    def wide_bands(self, starts: FloatArray) -> list[WideBands]:
        """Its age bands over a table's ages, if it holds a fitted rate level across any wide ones."""
        return []

    def caveats(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        """Where the rates that `bind` gives for these bands rest on few people, or on none."""
        return []

    @abstractmethod
    def bind(self, prediction_rows: PredictionRows, starts: FloatArray, durations: FloatArray) -> Predict:
        """Prepare to predict for these covariates in these bands. The result may have length 1 along any axis."""


def jump_ages_of(predictors: Iterable[Predictor]) -> FloatArray | None:
    """The ages at which any of them jumps, or None if all give rates."""
    each = [ages for predictor in predictors if (ages := predictor.jump_ages()) is not None]
    return np.unique(np.concatenate(each)) if each else None


class Component(NamedTuple):
    """The predictor takes the parameters of these regressions in order, each followed by its baseline."""

    predictor: Predictor
    regressions: list[Regression]
    prevalence: PrevalenceModel | None = None  # if they estimate the state at entry too, with their last parameters


@dataclass(frozen=True, eq=False)
class ModelData:
    """What a family is fitted to."""

    records: Records
    weights: FloatArray  # [row]
    space: StateSpace
    families: Mapping[Transition, "Family"]
    named: frozenset[Transition]  # the transitions that were given a family one by one
    knot_cache: KnotCache
    set_aside: Mapping[Transition, BoolArray] = field(default_factory=dict)  # the rows that lack a value that it needs
    prevalence: Prevalence | None = None
    by: tuple[str, ...] = ()  # the columns whose groups are fitted separately

    def counted(self, *transitions: Transition) -> BoolArray:
        """The rows that none of these transitions, or of the model's, has to set aside."""
        aside = [rows for transition, rows in self.set_aside.items() if transition in (transitions or self.families)]
        return np.asarray(~np.logical_or.reduce([np.zeros(len(self.weights), dtype=bool), *aside]))

    def entries(self, needing: Iterable[str] = ()) -> IntArray:
        """Each person's first row with a known living state and a weight above 0, if it has these variables."""
        records = self.records
        rows = np.flatnonzero((records.occupied >= 0) & (records.occupied < len(records.living)) & (self.weights > 0))
        rows = records.cross_section(rows[person_starts(records.person[rows])])
        for lacking in self.missing(needing).values():
            rows = rows[~lacking[rows]]
        return np.asarray(rows)

    def missing(self, variables: Iterable[str]) -> dict[str, BoolArray]:
        """The rows that lack each of these variables or of `by`, for those that some row lacks."""
        variables = [*variables, *self.by]
        lacking = {name: self.records.lacks(name) for name in variables if name not in CLOCKS}
        return {name: rows for name, rows in lacking.items() if rows.any()}


class Family(ABC):
    """A kind of regression with its formula and options, as a frozen dataclass."""

    _takes: ClassVar[tuple[type[Records], ...]] = (Spells,)  # the kinds of data that it can be fitted to
    _why_not_counts: ClassVar[str] = "needs each person's exact times, and counts have none. Use ms.Poisson."

    def _settle_options(self: Any, *naming_columns: str) -> None:
        """Turn NumPy's and pandas' numbers, text and arrays into plain ones, which compare and print as typed."""
        for option in fields(self):
            value = getattr(self, option.name)
            if isinstance(value, np.generic | np.ndarray | pd.Series | pd.Index):
                object.__setattr__(self, option.name, value.tolist())
        for name in naming_columns:
            _check_column_option(name, getattr(self, name))

    @property
    def _variables(self: Any) -> list[str]:
        """The covariates and clocks that it reads from the data."""
        return parse_formula(self.formula).variables()

    def _lacking(self, transition: Transition, model_data: ModelData) -> dict[str, BoolArray] | None:
        """By variable, the rows that its regression must set aside. None if it is not estimated from the data.

        Whether a row counts depends only on what was known when it began, so nobody's other rows go with it.
        """
        records = model_data.records
        at_risk = np.array([state == transition[0] for state in records.states] + [False])[records.occupied]
        lacking = {name: rows & at_risk for name, rows in model_data.missing(self._variables).items()}
        return {name: rows for name, rows in lacking.items() if rows.any()}

    @classmethod
    def _components(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        """Set up all the transitions that have this kind of family, or refuse a kind of data that it does not take."""
        records = model_data.records
        if isinstance(records, cls._takes):
            return cls._set_up(assigned, model_data)
        if records.is_panel:
            raise ModelError(
                f"{cls.__name__} needs the exact age of every move, and a panel sees states only at visits. Use "
                f"ms.Markov or ms.Logit for {arrow(next(iter(assigned)))!r}."
            )
        if Spells in cls._takes:
            raise ModelError(f"{cls.__name__} {cls._why_not_counts}")
        raise ModelError(
            f"{cls.__name__} is for states seen at visits. Use ms.Poisson or ms.Cox, or make a panel with "
            "histories.to_panel(step)."
        )

    @classmethod
    @abstractmethod
    def _set_up(cls, assigned: Mapping[Transition, Self], model_data: ModelData) -> list[Component]:
        """The regressions and predictors of those transitions."""

    def _for_ratios(self) -> "Family":
        """The regression on exact histories that gives its hazard ratios, for refits from which no table is built."""
        return self

    def _with_past(self, term: str) -> "Family | None":
        """The same with a term for the past, which tests the Markov assumption; or None if it has nothing to test."""
        raise Uncheckable(
            f"{type(self).__name__} cannot take a term for the past, so the Markov assumption cannot be checked with "
            "it.",
            "Check a fit by ms.Poisson, or for a panel by ms.Markov.",
        )


def _check_column_option(option: str, names: object) -> None:
    if names is None or isinstance(names, str):
        return
    listed = list(names) if isinstance(names, Sequence | Set) else [names]
    if not all(isinstance(name, str) for name in listed) or len(set(listed)) < len(listed):
        raise ModelError(f"`{option}` is a column's name, or a list of different ones, not {names!r}.")
