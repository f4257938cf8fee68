"""What indicators may ask of a multistate process, whether it is Markov or remembers time in the state."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.states import StateSpace


class Cohort(NamedTuple):
    """People followed from one age: [initial, state, age, unit], which is 0 at earlier ages."""

    occupancy: FloatArray  # at each band's start, over all states
    years: FloatArray  # lived in each band, over living states; the open band's run to the end of life


class Process(ABC):
    """Answers are [initial, outcome, age, unit], with an age for every band's start.

    `initial` runs over the living states and then "all": the cohort that set out from the radix, as it is at that age.
    """

    space: StateSpace
    starts: FloatArray
    radix: FloatArray  # [living state, unit]

    @property
    def n_units(self) -> int:
        return int(self.radix.shape[-1])

    @abstractmethod
    def until(self, band: int) -> Self:
        """The process that ends at the start of `band`, which is its last age."""

    @abstractmethod
    def stopped_by(self, transitions: BoolArray) -> Self:
        """The process that also ends at the first of these moves. The people in "all" are the same as before."""

    @abstractmethod
    def mix(self) -> FloatArray:
        """[living state, age, unit]: the shares of the radix cohort's survivors."""

    @abstractmethod
    def years(self, discount: float = 0.0) -> FloatArray:
        """Expected remaining years in each living state."""

    @abstractmethod
    def years_squared(self, weights: FloatArray) -> FloatArray:
        """The expected square of the remaining years, weighted by state: one outcome."""

    @abstractmethod
    def moves(self) -> FloatArray:
        """Expected remaining moves by transition."""

    @abstractmethod
    def waits(self) -> FloatArray:
        """By transition, the expected sum over remaining moves of the time until each."""

    @abstractmethod
    def cohort(self, start: int) -> Cohort:
        """The course of those alive at the start of band `start`."""

    @abstractmethod
    def deaths(self) -> FloatArray:
        """Moves to an absorbing state in each band, by the state that they leave, per person at the first age."""
