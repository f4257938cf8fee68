"""What the solver needs of a regression: named coefficients, and a likelihood under any weights of the people."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg._core.grouping import incidence
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, Transition
from msltreg.estimation.libraries import CoefficientErrors
from msltreg.formula.coding import CodedFactor, FactorKind
from msltreg.formula.design import Design
from msltreg.inference.survey import SamplingDesign

TrendTest = tuple[str, float, int]  # the term, its statistic and the degrees of freedom
GroupValues = tuple[tuple[str, Any], ...]  # each column of `by`, with its value
OVERALL = "overall: "


@dataclass(frozen=True)
class Coefficient:
    """One column of one transition's design matrix, as users see it."""

    origin: State
    destination: State
    name: str
    term: str  # the formula's term, which may have several coefficients
    covariates: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()  # the covariates that the term declares categorical
    constants: tuple[object, ...] = ()  # the term's levels, knots or scale
    penalty: tuple[float, ...] = ()  # its row of the term's penalty matrix, if the term has one
    parts: tuple[CodedFactor, ...] = ()  # one for each factor that it multiplies
    by: GroupValues = ()  # under separate fits, whose it is
    is_overall: bool = False  # of the overall rate that Apportioned divides
    is_misreading: bool = False  # the log odds that the origin is recorded as the destination

    @property
    def kind(self) -> FactorKind | Literal["intercept", "misreading", "interaction"]:
        if not self.parts:
            return "misreading" if self.is_misreading else "intercept"
        return "interaction" if self.parts[1:] else self.parts[0].kind

    @property
    def key(self) -> tuple[State, State, str]:
        return self.origin, self.destination, self.name

    @property
    def transition(self) -> Transition:
        return self.origin, self.destination

    @property
    def own_name(self) -> str:
        """Its name within its group's formula."""
        return OVERALL * self.is_overall + ":".join(part.name for part in self.parts) if self.parts else self.term

    def in_group(self, values: Mapping[str, Any]) -> Self:
        by = tuple(values.items())
        return replace(self, name=with_group(by, self.name), by=by)

    def as_overall(self) -> Self:
        return replace(self, name=OVERALL + self.name, term=OVERALL + self.term, is_overall=True)

    def is_named(self, text: str) -> bool:
        """Whether `text` is its name or its term, however that is spaced."""
        return text.replace(" ", "") in [name.replace(" ", "") for name in (self.name, self.own_name, self.term)]

    @property
    def words(self) -> Note:
        return phrase("{name!r} of {move!r}", name=fact.setting(self.name), move=fact.move(self.transition))

    def __str__(self) -> str:
        return str(self.words)


def with_group(by: GroupValues, name: str) -> str:
    """A name within a group that is fitted separately, written as in a full interaction: `sex[F]:age`."""
    return ":".join([*(f"{column}[{x:g}]" if isinstance(x, float) else f"{column}[{x}]" for column, x in by), name])


def penalised(term: Sequence[Coefficient], matrix: FloatArray) -> list[Coefficient]:
    """One term's coefficients β, for which the log-likelihood loses β' `matrix` β / 2."""
    return [replace(c, penalty=tuple(row)) for c, row in zip(term, matrix.tolist(), strict=True)]


def coefficients_of(design: Design, transition: Transition, penalty: float = 0.0) -> list[Coefficient]:
    """A design's coefficients. `penalty` is a ridge, which spares the intercept and the terms in time alone."""
    coding, formula = design.coding, design.formula
    if penalty and () not in formula.terms:
        raise ModelError(
            f"Without an intercept, a penalty would shrink the rates themselves. Give {formula.text!r} one."
        )
    if penalty and not formula.covariates():
        raise ModelError(f"A penalty shrinks the effects of covariates, and {formula.text!r} has none. Leave it out.")
    coefficients = []
    columns = zip(coding.term_of_column, coding.names, coding.parts_of_column, strict=True)
    for term, of_term in groupby(columns, lambda column: column[0]):
        covariates = tuple(formula.covariates(term))
        factors, constants = formula.declared_factors(term), coding.constants_of(term)
        found = [
            Coefficient(*transition, name, ":".join(term) or name, covariates, factors, constants, parts=parts)
            for _, name, parts in of_term
        ]
        coefficients += penalised(found, penalty * np.eye(len(found))) if penalty and covariates else found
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


def summing(group: IntArray, size: int) -> Any:
    """The sparse [group, row] matrix that adds up each group's rows."""
    return incidence(np.ones(len(group)), group, np.arange(len(group)), (size, len(group)))


class BaselineErrors(NamedTuple):
    """The first-order error of a baseline: `influence` summed over people, plus `slope` times the parameters' error."""

    influence: Callable[[], Any]  # gives a sparse [person, baseline], which only errors by person need
    variance: Any  # sparse [baseline, baseline]: of the sum of the influences, under the model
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
    has_trend_tests = False  # of proportional hazards

    def start(self) -> FloatArray:
        return np.zeros(self.basis.shape[1])

    def penalties(self) -> list[FloatArray]:
        """The penalty matrix of each term in turn, which is 0 for most."""
        terms = [list(term) for _, term in groupby(self.coefficients, lambda c: (c.transition, c.term))]
        return [np.array([c.penalty or (0.0,) * len(term) for c in term]) for term in terms]

    def restraint(self) -> FloatArray:
        """The precision of a weak normal prior around `start`, for a likelihood that is not concave and has no top."""
        return np.zeros((self.basis.shape[1],) * 2)

    def runs_away(self, parameters: FloatArray) -> bool:
        """Whether a likelihood that is not concave has levelled off only where its rates have no meaning."""
        return False

    @abstractmethod
    def likelihood(self, weights: FloatArray) -> Likelihood:
        """`weights` is [person, replicate], and multiplies the sampling weights."""

    @abstractmethod
    def scores(self, parameters: FloatArray) -> FloatArray:
        """[person, parameter]: each person's part of the gradient."""

    def score_parts(self, parameters: FloatArray) -> tuple[IntArray, FloatArray]:
        """Whose each row is, and rows that add up to the scores. A family may give them before that costly sum."""
        scores = self.scores(parameters)
        return np.arange(len(scores)), scores

    def baseline_errors(self, parameters: FloatArray) -> BaselineErrors | None:
        return None

    def trend_tests(self, parameters: FloatArray, transform: str, sampling: SamplingDesign | None) -> list[TrendTest]:
        """For each term, and for all: the test of adding its product with a transform of time."""
        raise NotImplementedError

    def fit_library(self, start: FloatArray | None) -> tuple[FloatArray, Any]:
        """The library's parameters and its own result object."""
        raise NotImplementedError

    def for_users(self, result: Any, errors: CoefficientErrors | None) -> Any:
        """The library's result, able to predict from raw columns, and with our errors where its own would be wrong."""
        from msltreg.estimation.statsmodels_results import for_users

        return for_users(result, self.design, errors)
