"""Ages and their bands: when two ages are equal, which band holds an age, and cutting stays at the bands' edges."""

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from msltreg._core import fact
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.choices import ClosedSide
from msltreg._core.errors import ModelError, check_choice, check_number
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase

SAME_AGE = 1e-6  # years, or half a minute: ages nearer than this are one age
_TOO_FINE = "Use wider bands, and check that `unit` fits the data."
_MOST_YEARS = 1e15
_MOST_LISTED = 15  # edges in a description


@dataclass(frozen=True, eq=False)
class BandGrid:
    """Bands along a time scale: the listed edges, continued both ways at the width of the outermost bands."""

    listed: FloatArray
    closed: str = "right"
    bounded: bool = False  # the user listed the edges, so the data must lie within them
    added: FloatArray = field(default_factory=lambda: np.zeros(0))  # further edges, which the data called for

    @classmethod
    def of(cls, bands: float | Sequence[float], closed: str = "right", name: str = "bands") -> "BandGrid":
        """From a width, or a list of edges."""
        check_choice("closed", closed, get_args(ClosedSide))
        if isinstance(bands, np.ndarray) and bands.ndim == 0:
            bands = bands.item()
        if isinstance(bands, str) or not isinstance(bands, Sized):
            check_number(name, bands, positive=True)
            _check_within_a_life(name, np.array([bands], dtype=float))
            return cls(np.array([0, bands], dtype=float), closed)
        check_limit("age bands", _count(bands), _TOO_FINE)
        edges = np.asarray(bands) if all(map(np.isscalar, bands)) else np.zeros(0)
        usable = edges.dtype.kind in "iuf" and edges.ndim == 1 and len(edges) > 1 and np.isfinite(edges).all()
        if not usable or (np.diff(edges) <= 0).any():
            raise ModelError(
                f"`{name}` is a width in years, or two or more finite edges in rising order, not {bands!r}."
            )
        _check_within_a_life(name, edges)
        return cls(edges.astype(float), closed, bounded=True)

    def divided(self, edges: FloatArray) -> "BandGrid":
        """The same bands, cut at these edges too."""
        return replace(self, added=np.union1d(self.added, round_ages(edges)))

    def describe(self, clock: str = "age") -> Note:
        n, is_even = len(self.listed) - 1, np.allclose(np.diff(self.listed), self.listed[1] - self.listed[0])
        first, last = map(fact.setting, self.listed[[0, -1]])
        noun = phrase("age bands") if clock == "age" else phrase("duration bands", paper="bands of time in the state")
        if not self.bounded:
            bands = phrase("{width:.4g}-year {noun}", width=fact.setting(self.listed[1]), noun=noun)
        elif is_even:
            bands = phrase(
                "{n} {noun} from {first:g} to {last:g}", n=fact.setting(n), noun=noun, first=first, last=last
            )
        else:
            spans = _settings(f"{low:.5g} to {high:.5g}" for low, high in pairwise(self.listed))
            bands = phrase(
                "{noun} with edges at {edges:.5g}", paper="{noun} of {spans} years",
                noun=noun, edges=_settings(self.listed), spans=spans,
            )  # fmt: skip
        side = " (closed on the left)" if self.closed == "left" else ""
        return phrase("{bands}{side}{added}", bands=bands, side=side, added=self._describe_added())

    def _describe_added(self) -> str:
        if len(self.added) > _MOST_LISTED:
            n, first, last = map(fact.setting, (len(self.added), self.added[0], self.added[-1]))
            return phrase(
                " (divided further at {n} points from {first:.5g} to {last:.5g})", n=n, first=first, last=last
            )
        return phrase(" (divided further at {edges:.5g})", edges=_settings(self.added)) if len(self.added) else ""

    def covering(self, first: float, last: float) -> FloatArray:
        """Edges from the last at or below `first` to the first above `last`."""
        listed = self.listed
        low, high = listed[1] - listed[0], listed[-1] - listed[-2]
        below = np.floor((np.array([first, min(last, listed[0])]) - listed[0]) / low) + np.array([-1, 3])
        above = np.floor((np.array([max(first, listed[-1]), last]) - listed[-1]) / high) + np.array([-1, 3])
        check_limit(
            "age bands", max(np.ptp(below) * (first < listed[0]), np.ptp(above) * (last > listed[-1])), _TOO_FINE
        )
        before, after = np.arange(below[0], min(below[1], 0)), np.arange(max(above[0], 1), above[1])
        edges = round_ages(np.concatenate([listed[0] + low * before, listed, listed[-1] + high * after]))
        edges = np.union1d(edges, self.added) if len(self.added) else edges
        youngest, oldest = band_holding([first, last], edges)
        return edges[youngest : oldest + 2]

    def for_data(self, first: float, last: float) -> FloatArray:
        """As `covering`, for observed times."""
        if self.bounded and (first < self.listed[0] or last > self.listed[-1]):
            raise ModelError(
                f"The bands run from {self.listed[0]:g} to {self.listed[-1]:g}, but the data from {first:g} to "
                f"{last:g}. Add edges, so that no time is left out."
            )
        return self.covering(first, last)

    def midpoints(self, starts: FloatArray) -> FloatArray:
        """The middle of the band in which each of a table's steps begins."""
        edges = self.covering(starts.min(), starts.max())
        return middles(edges)[band_holding(starts, edges)]


def _check_within_a_life(name: str, years: FloatArray) -> None:
    if np.abs(years).max() > _MOST_YEARS:
        raise ModelError(f"`{name}` is in years, and {np.abs(years).max():g} is far beyond any life. End at 120, say.")


def _count(edges: Sized) -> float:
    """The length, even of a range that is too long for len()."""
    return (edges.stop - edges.start) // edges.step if isinstance(edges, range) else len(edges)


def _settings(values: Iterable[object]) -> fact.Fact:
    return fact.several(map(fact.setting, values), most=None)


def middles(edges: FloatArray) -> FloatArray:
    return round_ages((edges[:-1] + edges[1:]) / 2)


def as_ages(ages: ArrayLike | range, name: str = "age") -> FloatArray:
    """One age or several, as a rounded vector."""
    if isinstance(ages, range):
        check_limit("age bands", (ages.stop - ages.start) // ages.step, f"Give `{name}` in years, as range(50, 111).")
    try:
        vector = np.atleast_1d(round_ages(ages))
    except (TypeError, ValueError, OverflowError):
        vector = np.array([np.nan])
    if vector.ndim != 1 or not len(vector) or not np.isfinite(vector).all():
        raise ModelError(f"`{name}` must be an age in years, or several such as range(50, 111), not {ages!r:.80}.")
    return vector


def same_age(one: ArrayLike, other: ArrayLike) -> BoolArray:
    """Whether two ages are equal, as a typed 50.083333 and 50 + 1/12 are."""
    return np.asarray(np.abs(np.subtract(one, other)) < SAME_AGE)


def band_holding(ages: ArrayLike, starts: FloatArray) -> IntArray:
    """The band of a table that holds each age, from the bands' first ages. The last is open; -1 is before the first."""
    return np.asarray(np.searchsorted(starts, ages, side="right") - 1)


def band_of(times: FloatArray, edges: FloatArray, closed: str) -> IntArray:
    """The band in which an event at each time counts."""
    after = np.searchsorted(edges, times, side="left" if closed == "right" else "right")
    return np.maximum(after - 1, 0)


def expand(counts: IntArray, remedy: str = _TOO_FINE) -> tuple[IntArray, IntArray]:
    """Each row repeated by its count, and each copy's number within its row."""
    check_limit("numbers in one array", 10.0 * counts.sum(), remedy)  # a piece takes about ten numbers
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


class Pieces(NamedTuple):
    """Parts of stays, in order, each within one band."""

    row: IntArray
    band: IntArray
    start: FloatArray
    stop: FloatArray


def split(start: FloatArray, stop: FloatArray, edges: FloatArray) -> Pieces:
    """Cut each interval at the edges that it crosses. The edges must cover them all."""
    first = band_of(start, edges, "left")
    row, step = expand(np.maximum(band_of(stop, edges, "right") - first, 0) + 1)
    band = first[row] + step
    return Pieces(row, band, np.maximum(start[row], edges[band]), np.minimum(stop[row], edges[band + 1]))
