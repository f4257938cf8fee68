"""What indicators may ask of a multistate process, whether it is Markov or remembers time in the state."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from msltreg._core.arrays import BoolArray, FloatArray, IntArray
from msltreg._core.states import StateSpace

ByStay = list[FloatArray]  # for each living state, [stay, cohort or outcome, unit]. A Markov state has one stay.
Worth = Callable[[FloatArray], FloatArray]  # values -> [initial, living state, band, unit]


class Cohort(NamedTuple):
    """People followed from one age: [initial, state, age, unit], which is 0 at earlier ages."""

    occupancy: FloatArray  # at each band's start, over all states
    years: FloatArray  # lived in each band, over living states; the open band's run to the end of life


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """Answers are [initial, outcome, age, unit], with an age for every band's start.

    `initial` runs over the living states and then "all": the cohort that set out from the radix, as it is at that age.
    """

    space: StateSpace
    starts: FloatArray
    values: FloatArray  # [transition, band, unit], or [transition, duration, band, unit]
    radix: FloatArray  # [living state, unit]
    stops: BoolArray | None = field(default=None, kw_only=True)  # the moves that end it, if not just deaths
    whole: Self | None = field(default=None, kw_only=True)  # the unstopped process, whose survivors make up "all"

    @property
    def n_units(self) -> int:
        return int(self.radix.shape[-1])

    @property
    def _final(self) -> BoolArray:
        return self.space.deaths if self.stops is None else self.stops

    def stopped_by(self, transitions: BoolArray) -> Self:
        """The process that also ends at the first of these moves. The people in "all" are the same as before."""
        return replace(self, stops=self._final | transitions, whole=self.whole or self)

    def of_units(self, units: IntArray) -> Self:
        return replace(self, values=self.values[..., units], radix=self.radix[:, units], whole=None)

    @abstractmethod
    def until(self, band: int) -> Self:
        """The process that ends at the start of `band`, which is its last age."""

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
    def discounted_moves(self, discount: float) -> FloatArray:
        """The same, with each move counted at its present value."""

    @abstractmethod
    def moves_by_band(self, start: int) -> FloatArray:
        """The moves made in each band by those alive at the start of band `start`."""

    @abstractmethod
    def waits(self) -> FloatArray:
        """By transition, the expected sum over remaining moves of the time until each."""

    @abstractmethod
    def cohort(self, start: int) -> Cohort:
        """The course of those alive at the start of band `start`."""

    @abstractmethod
    def deaths(self) -> FloatArray:
        """Moves to an absorbing state in each band, by the state that they leave, per person at the first age."""

    @abstractmethod
    def first_stays(self) -> ByStay:
        """The radix, as one cohort."""

    @abstractmethod
    def cross(self, band: int, people: ByStay, values: FloatArray) -> tuple[ByStay, FloatArray]:
        """A cohort after one band at other `values`, and by unit its deaths there, or in the open band its years."""

    @abstractmethod
    def against(self, other: Self, age: int, discount: float) -> tuple[Worth, FloatArray]:
        """For a decomposition: the worth of any values, and the part of the gap in years due to the mix at band `age`.

        A band's worth is the years from it on if only that band had those values, with the survivors of one process and
        the remaining years of the other, averaged over both ways round.
        """
