"""What a family must provide: regressions on the data, and a predictor that needs only their parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from msltreg.arrays import BoolArray, FloatArray, IntArray
from msltreg.data.records import Records
from msltreg.errors import ModelError
from msltreg.hazards.coding import Memory
from msltreg.hazards.design import Design
from msltreg.hazards.formula import CLOCKS
from msltreg.hazards.libraries import Errors, with_statsmodels_errors
from msltreg.hazards.targets import Targets
from msltreg.lifetable.schedule import Caveat, WideBands
from msltreg.states import State, StateSpace, Transition, arrow

PREDICTOR_KEYS = "transitions descriptions likelihood"  # those that every predictor has in a saved fit
NO_LIKELIHOOD = "apportioned"  # the kind of a model whose regressions reuse the same events, so their sum means nothing


@dataclass(frozen=True)
class Coefficient:
    origin: State
    destination: State
    name: str
    term: str  # the formula's term, which may have several coefficients
    covariates: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()  # the covariates that the term declares categorical
    constants: tuple[object, ...] = ()  # the term's levels, knots or scale
    penalty: float = 0.0

    @property
    def key(self) -> tuple[State, State, str]:
        return self.origin, self.destination, self.name

    @property
    def transition(self) -> Transition:
        return self.origin, self.destination

    def is_named(self, text: str) -> bool:
        """Whether `text` is its name or its term, however that is spaced."""
        return text.replace(" ", "") in (self.name.replace(" ", ""), self.term.replace(" ", ""))

    def __str__(self) -> str:
        return f"{self.name!r} of {arrow(self.transition)!r}"


def coefficients_of(design: Design, transition: Transition, penalty: float = 0.0) -> list[Coefficient]:
    """A design's coefficients. The penalty spares the intercept and the terms in time alone."""
    coding, formula, coefficients = design.coding, design.formula, []
    if penalty and () not in formula.terms:
        raise ModelError(
            f"Without an intercept, a penalty would shrink the rates themselves. Give {formula.text!r} one."
        )
    if penalty and not formula.covariates():
        raise ModelError(f"A penalty shrinks the effects of covariates, and {formula.text!r} has none. Leave it out.")
    for name, term in zip(coding.names, coding.term_of_column, strict=True):
        covariates = tuple(formula.covariates(term))
        factors, constants, own = (
            formula.declared_factors(term),
            coding.constants_of(term),
            float(penalty) * bool(covariates),
        )
        coefficients.append(Coefficient(*transition, name, ":".join(term) or name, covariates, factors, constants, own))
    return coefficients


class Likelihood(ABC):
    """The log-likelihoods of a batch of weightings of the people. Parameters are [replicate, parameter]."""

    @abstractmethod
    def evaluate(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log-likelihoods and their gradients."""

    @abstractmethod
    def information(self, parameters: FloatArray) -> FloatArray:
        """Minus the Hessians."""

    @abstractmethod
    def select(self, replicates: IntArray) -> Self:
        """A part of the batch."""

    def curvature(self, parameters: FloatArray) -> FloatArray:
        """Matrices like the information that are never indefinite, and singular just where the data are silent."""
        return self.information(parameters)

    def is_idle(self) -> BoolArray | bool:
        """Replicates whose rates are 0 whatever the coefficients, so that these need not be identified."""
        return False

    def baseline(self, parameters: FloatArray) -> FloatArray:
        """Further estimates that follow from the parameters in closed form, such as Cox's baseline hazard."""
        return np.empty((len(parameters), 0))


class BaselineErrors(NamedTuple):
    """The first-order error of a baseline: `influence` summed over people, plus `slope` times the parameters' error."""

    influence: Callable[[], Any]  # gives a sparse [person, baseline], which only errors by person need
    variance: FloatArray  # [baseline, baseline]: of the sum of the influences, under the model
    slope: FloatArray  # [baseline, parameter]


class Regression(ABC):
    """One likelihood on the data, with all that does not depend on the weights already worked out."""

    coefficients: list[Coefficient]
    basis: FloatArray  # [coefficient, parameter]
    transitions: tuple[Transition, ...]
    design: Design  # of a regression with one formula
    concave = True
    library = ""  # the library that can fit it, if any
    library_is_quick = False
    largest_batch = 1_000
    n_nuisance = 0  # its last parameters, which have no coefficient and which a library takes as given
    has_model_errors = True  # False where it reuses another regression's events: only errors by person hold then

    @abstractmethod
    def start(self) -> FloatArray: ...

    @abstractmethod
    def likelihood(self, weights: FloatArray) -> Likelihood:
        """`weights` is [person, replicate], and multiplies the sampling weights."""

    @abstractmethod
    def scores(self, parameters: FloatArray) -> FloatArray:
        """[person, parameter]: each person's part of the gradient."""

    def baseline_errors(self, parameters: FloatArray) -> BaselineErrors | None:
        return None

    def fit_library(self, start: FloatArray | None) -> tuple[FloatArray, Any]:
        """The library's parameters and its own result object."""
        raise NotImplementedError

    def with_errors(self, result: Any, errors: Errors) -> Any:
        """The library's result with our covariance of the coefficients, which allows for weights and design."""
        return with_statsmodels_errors(result, errors)


Predict = Callable[[FloatArray], FloatArray]  # [draw, parameter] -> [transition, duration, band, draw, unit]


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """Turns parameters into rates. It holds nothing about any person, and is what a saved fit keeps."""

    transitions: tuple[Transition, ...]
    descriptions: tuple[str, ...]  # of each transition's model, in words
    likelihood: str  # a key that saved fits hold, so never reworded; log-likelihoods compare only within one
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

    def describe(self, transition: Transition) -> str:
        return self.descriptions[self.transitions.index(transition)]

    def durations(self) -> FloatArray | None:
        """The starts of its bands of time in the state, if it has any."""
        return None

    def wide_bands(self, starts: FloatArray) -> list[WideBands]:
        """Its age bands over a table's ages, if it holds a fitted rate level across any wide ones."""
        return []

    def caveats(self, targets: Targets, starts: FloatArray, durations: FloatArray) -> list[Caveat]:
        """Where the rates that `bind` gives for these bands rest on few people, or on none."""
        return []

    @abstractmethod
    def bind(self, targets: Targets, starts: FloatArray, durations: FloatArray) -> Predict:
        """Prepare to predict for these covariates in these bands. The result may have length 1 along any axis."""


class Component(NamedTuple):
    """The predictor takes the parameters of these regressions in order, each followed by its baseline."""

    predictor: Predictor
    regressions: list[Regression]


@dataclass(frozen=True, eq=False)
class Setting:
    """What a family is fitted to."""

    records: Records
    weights: FloatArray  # [row]
    space: StateSpace
    families: Mapping[Transition, "Family"]
    named: frozenset[Transition]  # the transitions that were given a family one by one
    memory: Memory
    set_aside: Mapping[Transition, BoolArray] = field(default_factory=dict)  # the rows that lack a value that it needs

    def counted(self, *transitions: Transition) -> BoolArray:
        """The rows that none of these transitions, or of the model's, has to set aside."""
        aside = [rows for transition, rows in self.set_aside.items() if transition in (transitions or self.families)]
        return np.asarray(~np.logical_or.reduce([np.zeros(len(self.weights), dtype=bool), *aside]))

    def entries(self, needing: Iterable[str] = ()) -> IntArray:
        """Each person's first row with a known living state and a weight above 0, if it has these variables."""
        records = self.records
        rows = np.flatnonzero((records.occupied >= 0) & (records.occupied < len(records.living)) & (self.weights > 0))
        rows = rows[np.diff(records.person[rows], prepend=-1) != 0]
        for lacking in self.missing(needing).values():
            rows = rows[~lacking[rows]]
        return np.asarray(rows)

    def missing(self, variables: Iterable[str]) -> dict[str, BoolArray]:
        """The rows that lack each of these variables, for those that some row lacks."""
        lacking = {name: self.records.covariates[name].isna().to_numpy() for name in variables if name not in CLOCKS}
        return {name: rows for name, rows in lacking.items() if rows.any()}


def check_names(option: str, names: object) -> None:
    """Refuse an option that is not None, a column's name or a list of different ones."""
    if names is None or isinstance(names, str):
        return
    listed = list(names) if isinstance(names, Sequence | Set) else [names]
    if not all(isinstance(name, str) for name in listed) or len(set(listed)) < len(listed):
        raise ModelError(f"`{option}` is a column's name, or a list of different ones, not {names!r}.")


class Family(ABC):
    """A kind of regression with its formula and options."""

    def _settle_options(self: Any) -> None:
        """Turn NumPy's and pandas' numbers, text and arrays into plain ones, which compare and print as typed."""
        for option in fields(self):
            value = getattr(self, option.name)
            if isinstance(value, np.generic | np.ndarray | pd.Series | pd.Index):
                object.__setattr__(self, option.name, value.tolist())

    @property
    @abstractmethod
    def _variables(self) -> list[str]:
        """The covariates and clocks that it reads from the data."""

    def _lacking(self, transition: Transition, setting: Setting) -> dict[str, BoolArray] | None:
        """By variable, the rows that its regression must set aside. None if it is not estimated from the data.

        Whether a row counts depends only on what was known when it began, so nobody's other rows go with it.
        """
        records = setting.records
        at_risk = np.array([state == transition[0] for state in records.states] + [False])[records.occupied]
        lacking = {name: rows & at_risk for name, rows in setting.missing(self._variables).items()}
        return {name: rows for name, rows in lacking.items() if rows.any()}

    @classmethod
    @abstractmethod
    def _components(cls, assigned: Mapping[Transition, Self], setting: Setting) -> list[Component]:
        """Set up all the transitions that have this kind of family."""
