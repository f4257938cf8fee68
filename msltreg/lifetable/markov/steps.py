"""What happens within one age band, by each method. Arrays end in [band, unit] and begin with the initial state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.by_age import ByAge, numbers_at
from msltreg._core.errors import ModelError
from msltreg._core.matrices import diagonal, exponential, identity, repeated
from msltreg._core.states import StateSpace
from msltreg.lifetable.schedule import RateSchedule


@dataclass(frozen=True, eq=False)
class BandRates:
    """The rates, or probabilities, of some age bands: the input of a step."""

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

    def __init__(self, rates: BandRates) -> None:
        self.rates = rates

    @property
    def leave(self) -> FloatArray:
        """[i]: 1 minus the row sum of `survive`, found without subtracting."""
        return np.asarray((self.deaths + self.rates.discount * self.years).sum(axis=1))

    @property
    def deaths(self) -> FloatArray:
        """[i, j]: expected final moves out of j."""
        out_of = self.rates.space.leaves & self.rates.final
        return np.asarray(np.einsum("it...,jt->ij...", self.moves, out_of))

    def for_ever(self, reward: FloatArray) -> FloatArray:
        """The total of a reward for each step, where the band repeats without end."""
        return repeated(self.survive, self.leave, reward)

    @cached_property
    def moves(self) -> FloatArray:
        """[i, transition]: expected moves, which are the rate times the years at risk."""
        return self.years[:, self.rates.space.origins] * self.rates.values

    def discounted_moves(self) -> FloatArray:
        """`moves` at their value at the band's start, where each falls at its mean time."""
        times = np.divide(self.waits(), self.moves, out=np.zeros_like(self.moves), where=self.moves > 0)
        return np.asarray(self.moves * np.exp(-self.rates.discount * times))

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
    def _step(self, rates: BandRates) -> Step: ...

    @abstractmethod
    def _describe(self) -> str:
        """The method as a phrase, such as 'the linear step'."""


class ExponentialStep(Step):
    """Constant rates Q over h years: survival is exp(Qh), and the years are its integral."""

    def __init__(self, rates: BandRates) -> None:
        super().__init__(rates)
        self.survive, self.years = self._solve()

    def _solve(self) -> tuple[FloatArray, FloatArray]:
        survive, integral = exponential(self._exponent())
        return survive, integral * self.rates.span

    def _generator(self) -> FloatArray:
        return self.rates.generator()

    def _exponent(self) -> FloatArray:
        generator = self._generator()
        diagonal(generator)[:] -= self.rates.discount
        generator *= self.rates.span
        return generator

    def discounted_moves(self) -> FloatArray:
        return self.moves  # the years at risk are discounted already

    def waits(self) -> FloatArray:
        _, timed_years = self.accrued(np.ones(self.rates.n_living))
        return timed_years[:, self.rates.space.origins] * self.rates.values

    def accrued(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Van Loan: the corner of exp([[Q, W], [0, Q]] h) is the integral of exp(Qs) W exp(Q(h - s)).
        n, exponent = self.rates.n_living, self._exponent()
        block = np.zeros((2 * n, 2 * n, *exponent.shape[2:]))
        block[:n, :n] = block[n:, n:] = exponent
        diagonal(block[:n, n:])[:] = weights[:, None, None] * self.rates.span
        power, integral = exponential(block)
        return power[:n, n:], integral[:n, n:] * self.rates.span


class ClosingStep(ExponentialStep):
    """A known remaining life expectancy: everyone stays in their state, and dies at the rate 1 / `remaining`."""

    def __init__(self, rates: BandRates, remaining: float) -> None:
        self.remaining = remaining
        super().__init__(rates)

    def _solve(self) -> tuple[FloatArray, FloatArray]:
        force, span = 1 / self.remaining + self.rates.discount, self.rates.span
        staying = np.eye(self.rates.n_living)[:, :, None, None] * np.ones(self.rates.values.shape[1:])
        return staying * np.exp(-force * span), staying * annuity(span, force)

    def _generator(self) -> FloatArray:
        generator = np.zeros_like(self.rates.generator())
        diagonal(generator)[:] = -1 / self.remaining
        return generator

    @property
    def deaths(self) -> FloatArray:
        return self.years / self.remaining

    @cached_property
    def death_rates(self) -> FloatArray:
        """1 / `remaining`, shared among each state's causes of death as the last band's rates are."""
        space = self.rates.space
        total = self.rates.by_origin(space.deaths)[space.origins]
        causes = np.maximum(np.bincount(space.origins, space.deaths)[space.origins], 1)[:, None, None]
        shares = np.where(total > 0, self.rates.values / np.where(total > 0, total, 1), 1 / causes)
        return np.asarray(shares * space.deaths[:, None, None] / self.remaining)

    @cached_property
    def moves(self) -> FloatArray:
        space = self.rates.space
        if not (space.leaves @ space.deaths).all():
            raise ModelError(
                "A closure given as a number ends each life in the state that it has at the last age, but some state "
                "has no move to an absorbing one, so moves cannot be counted there. Use closure='open', or `until`."
            )
        return self.years[:, space.origins] * self.death_rates

    def waits(self) -> FloatArray:
        return self.accrued(np.ones(self.rates.n_living))[1][:, self.rates.space.origins] * self.death_rates


class DiscreteStep(Step):
    """Probabilities over a step. People stay in their first state for the share `timing` of it, then in their last."""

    def __init__(self, rates: BandRates, timing: float | ByAge) -> None:
        super().__init__(rates)
        shares = numbers_at(timing, rates.starts)[:, None]
        self.before, self.after = shares * rates.span, (1 - shares) * rates.span
        self.chances = self._chances()
        early, whole = annuity(self.before, rates.discount), annuity(rates.span, rates.discount)
        self.survive = self.chances * np.exp(-rates.discount * rates.span)
        self.years = identity(self.chances) * early + self.chances * (whole - early)

    def _chances(self) -> FloatArray:
        generator = self.rates.generator()
        return np.maximum(identity(generator) + generator, 0)  # rounding may take the chance of staying below 0

    @property
    def leave(self) -> FloatArray:
        force = self.rates.discount * self.rates.span
        return np.asarray(self.rates.by_origin(self.rates.final) * np.exp(-force) - np.expm1(-force))

    @cached_property
    def moves(self) -> FloatArray:
        return identity(self.chances)[:, self.rates.space.origins] * self.rates.values

    def waits(self) -> FloatArray:
        return self.moves * self.before

    def accrued(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        first, last = weights[:, None, None, None] * self.before, weights[None, :, None, None] * self.after
        years = identity(self.chances) * first * self.before / 2 + self.chances * (first + last / 2) * self.after
        return self.chances * (first + last), years


def annuity(years: FloatArray, discount: float) -> FloatArray:
    """The present value of living `years` for certain."""
    return -np.expm1(-discount * years) / discount if discount else years


class LinearStep(DiscreteStep):
    """Survivors change linearly over the band: P = (I - Qh/2)⁻¹ (I + Qh/2), and the years are h (I + P) / 2."""

    def __init__(self, rates: BandRates) -> None:
        super().__init__(rates, timing=0.5)

    def _chances(self) -> FloatArray:
        half = np.moveaxis(self.rates.generator() * self.rates.span / 2, (0, 1), (-2, -1))
        eye = np.eye(self.rates.n_living)
        step = np.moveaxis(np.linalg.solve(eye - half, eye + half).astype(float), (-2, -1), (0, 1))
        check_probabilities(step, self.rates, "linear")
        return np.ascontiguousarray(step)

    @cached_property
    def moves(self) -> FloatArray:
        years = (identity(self.chances) + self.chances) * self.rates.span / 2
        return np.asarray(years[:, self.rates.space.origins] * self.rates.values)


def check_probabilities(step: FloatArray, rates: BandRates, method: str) -> None:
    """Refuse a step that has a negative probability, as approximate methods give for fast rates."""
    if (step < -1e-12).any():
        origin, _, band, _ = np.unravel_index(np.nanargmin(step), step.shape)
        raise ModelError(
            f"The {method} step gives a negative probability ({np.nanmin(step):.3g}) from "
            f"{rates.space.living[origin]!r} in the band from age {rates.starts[band]:g}: people leave too fast for a "
            f"band of {rates.widths[band]:g} years. Use method='exponential', which is exact at any speed, or "
            "narrower bands."
        )
