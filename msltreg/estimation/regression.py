"""What the solver needs of a regression: named coefficients, and a likelihood under any weights of the people."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.errors import ModelError
from msltreg._core.grouping import incidence
from msltreg._core.states import State, Transition, arrow
from msltreg.estimation.libraries import CoefficientErrors
from msltreg.formula.design import Design
from msltreg.inference.survey import SamplingDesign

TrendTest = tuple[str, float, int]  # the term, its statistic and the degrees of freedom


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
    penalty: float = 0.0
    group: str = ""  # under separate fits, whose it is; its name then begins with this

    @property
    def key(self) -> tuple[State, State, str]:
        return self.origin, self.destination, self.name

    @property
    def transition(self) -> Transition:
        return self.origin, self.destination

    @property
    def own_name(self) -> str:
        """Its name within its group's formula."""
        return self.name.removeprefix(f"{self.group}:")

    def is_named(self, text: str) -> bool:
        """Whether `text` is its name or its term, however that is spaced."""
        return text.replace(" ", "") in [name.replace(" ", "") for name in (self.name, self.own_name, self.term)]

    def __str__(self) -> str:
        return f"{self.name!r} of {arrow(self.transition)!r}"


def coefficients_of(design: Design, transition: Transition, penalty: float = 0.0) -> list[Coefficient]:
    """A design's coefficients. The penalty spares the intercept and the terms in time alone."""
    coding, formula = design.coding, design.formula
    if penalty and () not in formula.terms:
        raise ModelError(
            f"Without an intercept, a penalty would shrink the rates themselves. Give {formula.text!r} one."
        )
    if penalty and not formula.covariates():
        raise ModelError(f"A penalty shrinks the effects of covariates, and {formula.text!r} has none. Leave it out.")
    coefficients = []
    for name, term in zip(coding.names, coding.term_of_column, strict=True):
        covariates = tuple(formula.covariates(term))
        factors, constants = formula.declared_factors(term), coding.constants_of(term)
        ridge = float(penalty) if covariates else 0.0
        label = ":".join(term) or name
        coefficients.append(Coefficient(*transition, name, label, covariates, factors, constants, ridge))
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
