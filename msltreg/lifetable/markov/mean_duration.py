"""Schoen's step, in which each kind of move has its own mean timing within the band."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.errors import ModelError, check_number, listing
from msltreg._core.matrices import identity, product
from msltreg.lifetable.markov.steps import BandRates, Step, StepMethod, annuity, check_probabilities
from msltreg.lifetable.schedule import RateSchedule


class MeanDuration(StepMethod):
    """The mean-duration-at-transfer step, for `life_table(method=...)`.

    The years in a state are those of its survivors to the band's end, plus the time that leavers had spent in the band
    when they left, less the time that entrants had spent when they came (Schoen; eq. 4.1 of Liu, Liang, Tu and
    Whitelaw). Discounting places every transition at its mean time, and indicators of first transitions give them the
    mean time of all transitions. `years_sd` needs more than means, and is refused.

    Parameters
    ----------
    shares : dict
        For each transition, how far into the band its events fall on average, as a share of the band's width from 0 to
        1. Give one share for all ages, or `{first age of a band: share}`, as in
        `{"healthy -> dead": {0: 0.1, 1: 0.4}}`.
    default : float, default 0.5
        The share for every other transition and band. With 0.5 throughout, this is the linear step.
    """

    def __init__(self, shares: Mapping[Any, float | Mapping[float, float]], *, default: float = 0.5) -> None:
        if not isinstance(shares, Mapping):
            raise ModelError(
                f"MeanDuration takes a dictionary such as {{'healthy -> dead': 0.4}}, not {shares!r}. For one share "
                "throughout, write MeanDuration({}, default=0.4)."
            )
        self._default = _share(default, "default")
        self._shares = {
            key: _shares_by_age(given, key) if hasattr(given, "items") else _share(given, key)
            for key, given in shares.items()
        }

    def _check(self, schedule: RateSchedule) -> None:
        if len({schedule.space.transition_index(key) for key in self._shares}) < len(self._shares):
            raise ModelError("MeanDuration names one transition twice. Keep one of the two.")
        closed = schedule.starts[:-1]
        for key, given in self._shares.items():
            if isinstance(given, dict) and (strays := [age for age in given if age not in closed]):
                raise ModelError(
                    f"MeanDuration has a share for {key!r} at age {strays[0]:g}, but no closed band starts there. They "
                    f"start at {listing(closed, most=6) or 'no age'}, and an open band is always exact."
                )

    def _step(self, rates: BandRates) -> Step:
        shares = np.full(rates.values.shape[:2], self._default)
        for key, given in self._shares.items():
            by_band = [given.get(age, self._default) for age in rates.starts] if isinstance(given, dict) else given
            shares[rates.space.transition_index(key)] = by_band
        return MeanDurationStep(rates, shares[:, :, None] * rates.span)

    def _describe(self) -> str:
        return "the mean-duration step"

    def __repr__(self) -> str:
        return f"MeanDuration({self._shares!r}, default={self._default!r})"


def _share(value: Any, key: object) -> float:
    check_number(f"MeanDuration's share for {key!r}", value)
    if value > 1:
        raise ModelError(f"MeanDuration's share for {key!r} is {value!r}. Give a share of the band, 0 to 1, not years.")
    return float(value)


def _shares_by_age(given: Any, key: object) -> dict[float, float]:
    for age, _ in given.items():
        check_number(f"An age in MeanDuration's shares for {key!r}", age)
    return {float(round_ages(age)): _share(share, key) for age, share in given.items()}


class MeanDurationStep(Step):
    """With rates M, mean times a and G(x) the generator of x: L = h (I - G((h - a) M))⁻¹ and P = I + L G(M)."""

    def __init__(self, rates: BandRates, times: FloatArray) -> None:
        super().__init__(rates)
        self.times = times
        after = np.moveaxis(self._generator(rates.span - times), (0, 1), (-2, -1))
        self.lived = np.moveaxis(np.linalg.inv(np.eye(rates.n_living) - after), (-2, -1), (0, 1)) * rates.span
        step = identity(self.lived) + product(self.lived, rates.generator())
        check_probabilities(step, rates, "mean-duration")
        self.survive = step * np.exp(-rates.discount * rates.span)
        before_moves = product(self.lived, self._generator(annuity(times, rates.discount)))
        self.years = step * annuity(rates.span, rates.discount) - before_moves

    def _generator(self, factors: FloatArray) -> FloatArray:
        return replace(self.rates, values=self.rates.values * factors).generator()

    @cached_property
    def moves(self) -> FloatArray:
        return self.lived[:, self.rates.space.origins] * self.rates.values

    def waits(self) -> FloatArray:
        return self.moves * self.times

    def accrued(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        raise ModelError(
            "The mean-duration step knows only the mean times of moves, so it cannot give the spread of years between "
            "people. Use method='exponential'."
        )
