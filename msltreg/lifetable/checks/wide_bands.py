"""The error of holding a rate level across a wide band of age, measured against rates that change within the band."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msltreg._core.arrays import BoolArray, FloatArray
from msltreg._core.errors import warn
from msltreg.inference.intervals import NO_DRAWS
from msltreg.lifetable import indicators
from msltreg.lifetable.evaluation import Evaluator
from msltreg.lifetable.queries import Query
from msltreg.lifetable.schedule import MAX_RATE, WIDE_BAND, RateSchedule, WideBands

_MOST_ERRORS = 0.5  # standard errors
_NEGLIGIBLE, _NEGLIGIBLE_WITHOUT_ERRORS = 0.02, 0.1  # years
_OLDEST = 110.0  # where an open band is taken to end


class _Bands(NamedTuple):
    """One transition's bands, laid over the single years of a table."""

    of_year: FloatArray  # [band, year]: 1 where the year lies in the band
    middles: FloatArray
    is_wide: BoolArray


def check_wide_bands(evaluator: Evaluator, query: Query, years: FloatArray, discount: float) -> None:
    """Warn, with the largest error in `years`, where it is not small beside the standard error."""
    schedule, rule = query.schedule, query.schedule.rule
    # Calibrated rates follow the ages of the national table, and other step methods have their own shape in a band.
    if not schedule.wide_bands or schedule.calibration or not evaluator.assumptions.divisible:
        return
    smoothed = _smoothed(evaluator, schedule)
    bands = np.searchsorted(smoothed.schedule.starts, schedule.starts).tolist()
    arguments = tuple(bands[band] for band in query.bands), None if query.bound is None else bands[query.bound]
    smooth = smoothed.run(smoothed.schedule, indicators.years, *arguments, discount)
    with np.errstate(invalid="ignore"):
        level, smooth = (np.concatenate([v, v.sum(axis=-2, keepdims=True)], axis=-2) for v in (years, smooth))
        allowed = np.fmax(_NEGLIGIBLE, _MOST_ERRORS * rule.se(level)) if rule.has_intervals else None
        error = np.abs(smooth[0] - level[0])
        matters = np.isfinite(error) & (error > (_NEGLIGIBLE_WITHOUT_ERRORS if allowed is None else allowed))
    errors = np.where(matters & np.isin(query.bands, [start for start, _ in query.spans]), error, 0)
    if not errors.any():
        return
    at, living = np.unravel_index(errors.argmax(), errors.shape), schedule.space.living
    who = f"in {living[at[1]]!r}" if at[1] < len(living) else "alive"
    where = f"in {living[at[2]]!r}" if at[2] < len(living) else "in total"
    warn(
        f"Rates are held level across wide age bands, which shifts expected years by up to {errors[at]:.2f}. Those "
        f"{who} at {query.ages[at[3]]:g} expect {level[0][at]:.2f} years {where}, and would expect about "
        f"{smooth[0][at]:.2f} if rates changed smoothly within the bands. Fit with bands=1 and a smooth term in age or "
        "a Cox baseline. Where counts come only in these bands, report the smooth value beside the estimate."
    )


def _smoothed(evaluator: Evaluator, schedule: RateSchedule) -> Evaluator:
    """The estimate's table by single years of age, with the same radix and closure."""
    yearly = schedule.cut_at(np.arange(np.ceil(schedule.starts[0]), schedule.starts[-1]))
    level = yearly.read(slice(0, 1))
    rates = level.copy()
    lived = evaluator.estimated_cohort(yearly, 0).years[-1]  # [living state, year, unit]
    for wide in schedule.wide_bands:
        number = schedule.space.transitions.index(wide.transition)
        weights = np.broadcast_to(yearly.widths[:, None], lived.shape[1:]).copy()
        if wide.by_person_years:  # the open band's years do not belong to its first age
            closed = lived[schedule.space.origins[number], : len(weights) - 1]
            weights *= 1e-12
            weights[: len(closed)] += np.nan_to_num(closed)
        rates[number, ..., 0, :] *= _tilt(level[number, ..., 0, :], yearly, _laid_over(wide, yearly.starts), weights)
    np.minimum(rates, MAX_RATE, out=rates)
    return Evaluator(replace(yearly, read=lambda _: rates, rule=NO_DRAWS), evaluator.assumptions)


def _laid_over(wide: WideBands, starts: FloatArray) -> _Bands:
    band = np.searchsorted(wide.edges, starts, side="right") - 1
    used = np.unique(band)
    first, last = wide.edges[used], np.minimum(wide.edges[used + 1], max(_OLDEST, starts[-1] + 1))
    return _Bands((band == used[:, None]).astype(float), (first + last) / 2, last - first > WIDE_BAND)


def _tilt(level: FloatArray, yearly: RateSchedule, bands: _Bands, weights: FloatArray) -> FloatArray:
    """[..., year, unit]: factors that give each band's rates a Gompertz slope and keep their weighted mean."""
    ages, widths = (yearly.starts + yearly.widths / 2)[:, None], yearly.widths[:, None]

    def mean(values: FloatArray, by: FloatArray = weights) -> FloatArray:
        return np.asarray(bands.of_year @ (values * by) / (bands.of_year @ by))

    # The table may cover only a part of its first and last bands, so their centres are found from the midpoints.
    # None is put later than that: a state that starts empty fills fast in the table, but not in the data.
    centres = bands.middles[:, None] + np.minimum(mean(ages) - mean(ages, widths), 0)
    slopes = _slopes(level[..., bands.of_year.argmax(axis=1), :], centres) * bands.is_wide[:, None]
    spread = mean(ages**2) - mean(ages) ** 2  # the mean of exp(slope × (age − centre)) is exp(slope² × spread / 2)
    band = bands.of_year.argmax(axis=0)
    return np.asarray(np.exp(slopes[..., band, :] * (ages - centres[band]) - (slopes**2 * spread / 2)[..., band, :]))


def _slopes(rates: FloatArray, centres: FloatArray) -> FloatArray:
    """Of the log rate: the gentler of those towards a band's two neighbours, so that a step or a peak gets none."""
    if len(centres) < 2:
        return np.zeros_like(rates)
    with np.errstate(divide="ignore", invalid="ignore"):
        between = np.nan_to_num(np.diff(np.log(rates), axis=-2) / np.diff(centres, axis=0), posinf=0, neginf=0)
    padded = np.concatenate([between[..., :1, :], between, between[..., -1:, :]], axis=-2)
    before, after = padded[..., :-1, :], padded[..., 1:, :]
    return np.asarray(np.median([before, after, np.zeros_like(before)], axis=0))
