"""What happens within one age band, by each method. Arrays end in [band, unit] and begin with the initial state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import ModelError
from msltreg._core.matrices import diagonal, exponential, identity
from msltreg._core.states import StateSpace
from msltreg.lifetable.schedule import RateSchedule


@dataclass(frozen=True, eq=False)
class BandRates:
    """The input of a step."""

    space: StateSpace
    values: FloatArray  # [transition, band, unit]: rates or probabilities
    starts: FloatArray  # [band]
    widths: FloatArray  # [band]
    final: BoolArray  # [transition]: moves that end the process; deaths, and any move that an indicator waits for
    discount: float = 0.0

    @property
    def n_living(self) -> int:
        return len(self.space.living)

    @property
    def span(self) -> FloatArray:
        """The widths, ready to broadcast over units."""
        return self.widths[:, None]

    def by_origin(self, chosen: BoolArray) -> FloatArray:
        """The sum of the chosen transitions' values out of each living state."""
        total = np.zeros((self.n_living, *self.values.shape[1:]))
        for transition in np.flatnonzero(chosen):
            total[self.space.origins[transition]] += self.values[transition]
        return total

    def generator(self) -> FloatArray:
        """Values between living states, with minus the sum of all exits on the diagonal."""
        matrix = np.zeros((self.n_living, self.n_living, *self.values.shape[1:]))
        matrix[self.space.origins[~self.final], self.space.destinations[~self.final]] = self.values[~self.final]
        diagonal(matrix)[:] = -self.by_origin(np.ones_like(self.final))
        return matrix


class Step(ABC):
    """A method's answers for every band. `survive`, `years` and `leave` are discounted to the band's start."""

    survive: FloatArray  # [i, j]: the chance of being in living state j at the band's end
    years: FloatArray  # [i, j]: years lived in j

    def __init__(self, flows: BandRates) -> None:
        self.flows = flows

    @property
    def leave(self) -> FloatArray:
        """[i]: 1 minus the row sum of `survive`, found without subtracting."""
        return np.asarray((self.deaths + self.flows.discount * self.years).sum(axis=1))

    @property
    def deaths(self) -> FloatArray:
        """[i, j]: expected final moves out of j."""
        out_of = (self.flows.space.origins == np.arange(self.flows.n_living)[:, None]) & self.flows.final
        return np.asarray(np.einsum("it...,jt->ij...", self.moves, out_of))

    @cached_property
    def moves(self) -> FloatArray:
        """[i, transition]: expected moves, which are the rate times the years at risk."""
        return self.years[:, self.flows.space.origins] * self.flows.values

    @abstractmethod
    def waits(self) -> FloatArray:
        """[i, transition]: the expected sum, over those moves, of the time from the band's start to each."""

    @abstractmethod
    def accrued(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`survive` and `years`, with each path counted by the weighted years that it has lived in the band so far."""


class StepMethod(ABC):
    """A rule for turning a band's rates into survival and years, passed to `life_table` as `method`."""

    def _check(self, schedule: RateSchedule) -> None:  # noqa: B027
        """Refuse a schedule that the method's own settings do not fit."""

    @abstractmethod
    def _bands(self, flows: BandRates) -> Step: ...

    @abstractmethod
    def _describe(self) -> str:
        """The method as a phrase, such as 'the linear step'."""


class ExponentialStep(Step):
    """Constant rates Q over h years: survival is exp(Qh), and the years are its integral."""

    def __init__(self, flows: BandRates) -> None:
        super().__init__(flows)
        self.survive, integral = exponential(self._exponent())
        self.years = integral * flows.span

    def _generator(self) -> FloatArray:
        return self.flows.generator()

    def _exponent(self) -> FloatArray:
        generator = self._generator()
        diagonal(generator)[:] -= self.flows.discount
        generator *= self.flows.span
        return generator

    def waits(self) -> FloatArray:
        _, timed_years = self.accrued(np.ones(self.flows.n_living))
        return timed_years[:, self.flows.space.origins] * self.flows.values

    def accrued(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Van Loan: the corner of exp([[Q, W], [0, Q]] h) is the integral of exp(Qs) W exp(Q(h - s)).
        n, exponent = self.flows.n_living, self._exponent()
        block = np.zeros((2 * n, 2 * n, *exponent.shape[2:]))
        block[:n, :n] = block[n:, n:] = exponent
        diagonal(block[:n, n:])[:] = weights[:, None, None] * self.flows.span
        power, integral = exponential(block)
        return power[:n, n:], integral[:n, n:] * self.flows.span


class ClosingStep(ExponentialStep):
    """A known remaining life expectancy: everyone stays in their state, and dies at the rate 1 / `remaining`."""

    def __init__(self, flows: BandRates, remaining: float) -> None:
        self.remaining = remaining
        super().__init__(flows)

    def _generator(self) -> FloatArray:
        generator = np.zeros_like(self.flows.generator())
        diagonal(generator)[:] = -1 / self.remaining
        return generator

    @property
    def deaths(self) -> FloatArray:
        return self.years / self.remaining

    @cached_property
    def _death_rates(self) -> FloatArray:
        """1 / `remaining`, shared among each state's causes of death as the last band's rates are."""
        space = self.flows.space
        dies = space.destinations >= self.flows.n_living
        total = self.flows.by_origin(dies)[space.origins]
        causes = np.maximum(np.bincount(space.origins, dies)[space.origins], 1)[:, None, None]
        shares = np.where(total > 0, self.flows.values / np.where(total > 0, total, 1), 1 / causes)
        return np.asarray(shares * dies[:, None, None] / self.remaining)

    @cached_property
    def moves(self) -> FloatArray:
        space = self.flows.space
        if len(set(space.origins[space.destinations >= self.flows.n_living])) < self.flows.n_living:
            raise ModelError(
                "A closure given as a number ends each life in the state that it has at the last age, but some state "
                "has no move to an absorbing one, so moves cannot be counted there. Use closure='open', or `until`."
            )
        return self.years[:, space.origins] * self._death_rates

    def waits(self) -> FloatArray:
        return self.accrued(np.ones(self.flows.n_living))[1][:, self.flows.space.origins] * self._death_rates


class DiscreteStep(Step):
    """Probabilities over a step. People stay in their first state for the share `timing` of it, then in their last."""

    def __init__(self, flows: BandRates, timing: float) -> None:
        super().__init__(flows)
        self.before, self.after = timing * flows.span, (1 - timing) * flows.span
        self.step = self._step()
        early, whole = annuity(self.before, flows.discount), annuity(flows.span, flows.discount)
        self.survive = self.step * np.exp(-flows.discount * flows.span)
        self.years = identity(self.step) * early + self.step * (whole - early)

    def _step(self) -> FloatArray:
        generator = self.flows.generator()
        return np.maximum(
            identity(generator) + generator, 0
        )  # staying is what is left, which rounding may take below 0

    @property
    def leave(self) -> FloatArray:
        force = self.flows.discount * self.flows.span
        return np.asarray(self.flows.by_origin(self.flows.final) * np.exp(-force) - np.expm1(-force))

    @cached_property
    def moves(self) -> FloatArray:
        return identity(self.step)[:, self.flows.space.origins] * self.flows.values

    def waits(self) -> FloatArray:
        return self.moves * self.before

    def accrued(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        first, last = weights[:, None, None, None] * self.before, weights[None, :, None, None] * self.after
        years = identity(self.step) * first * self.before / 2 + self.step * (first + last / 2) * self.after
        return self.step * (first + last), years


def annuity(years: FloatArray, discount: float) -> FloatArray:
    """The present value of living `years` for certain."""
    return -np.expm1(-discount * years) / discount if discount else years


class LinearStep(DiscreteStep):
    """Survivors change linearly over the band: P = (I - Qh/2)⁻¹ (I + Qh/2), and the years are h (I + P) / 2."""

    def __init__(self, flows: BandRates) -> None:
        super().__init__(flows, timing=0.5)

    def _step(self) -> FloatArray:
        half = np.moveaxis(self.flows.generator() * self.flows.span / 2, (0, 1), (-2, -1))
        eye = np.eye(self.flows.n_living)
        step = np.moveaxis(np.linalg.solve(eye - half, eye + half).astype(float), (-2, -1), (0, 1))
        check_probabilities(step, self.flows, "linear")
        return np.ascontiguousarray(step)

    @cached_property
    def moves(self) -> FloatArray:
        years = (identity(self.step) + self.step) * self.flows.span / 2
        return np.asarray(years[:, self.flows.space.origins] * self.flows.values)


def check_probabilities(step: FloatArray, flows: BandRates, method: str) -> None:
    """Refuse a step that has a negative probability, as approximate methods give for fast rates."""
    if (step < -1e-12).any():
        origin, _, band, _ = np.unravel_index(np.nanargmin(step), step.shape)
        raise ModelError(
            f"The {method} step gives a negative probability ({np.nanmin(step):.3g}) from "
            f"{flows.space.living[origin]!r} in the band from age {flows.starts[band]:g}: people leave too fast for a "
            f"band of {flows.widths[band]:g} years. Use method='exponential', which is exact at any speed, or "
            "narrower bands."
        )


class Linear(StepMethod):
    def _bands(self, flows: BandRates) -> Step:
        return LinearStep(flows)

    def _describe(self) -> str:
        return "the linear step"
