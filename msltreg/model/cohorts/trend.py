"""How far a cohort or a projection carries the trend over calendar time beyond the data."""

import numpy as np

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import counted
from msltreg.families.loglinear import at_ages
from msltreg.lifetable.schedule import Caveat
from msltreg.model.fitted import FittedModel

_SPANS_TO_FAR = 2  # a trend is far from the data beyond twice the years that they cover,
_NEVER_FAR, _ALWAYS_FAR = 10, 50  # within these limits


def _observed(fitted: FittedModel, periods: FloatArray) -> tuple[float, float] | None:
    summary = fitted.covariates.get("period")
    return summary.extremes if summary is not None and periods.size else None


def trend_notes(fitted: FittedModel, periods: FloatArray) -> tuple[str, ...]:
    """`periods` is [band, profile]."""
    if (observed := _observed(fitted, periods)) is None:
        return ()
    (low, high), first, last = observed, periods.min(), periods.max()
    reaches = [(low - first, "back before"), (last - high, "beyond")]
    carried = [f"{counted(int(np.ceil(years)), 'year')} {where} them" for years, where in reaches if years > 0]
    how_far = f"the trend is carried {' and '.join(carried)}" if carried else "no trend is carried beyond them"
    return (f"The rates are those of {first:g} to {last:g}. The data cover {low:g} to {high:g}, so {how_far}.",)


def trend_caveats(fitted: FittedModel, periods: FloatArray, starts: FloatArray) -> list[Caveat]:
    """For the ages that fall in years far from the data. They warn only where enough time is lived at those ages."""
    if (observed := _observed(fitted, periods)) is None:
        return []
    low, high = observed
    far = np.clip(_SPANS_TO_FAR * (high - low + 1), _NEVER_FAR, _ALWAYS_FAR)
    cause = f"The data cover {low:g} to {high:g}, and the results rest on carrying their trend over {far:g} years"
    later = (
        f"{cause} further, past {high + far:g}. Confidence intervals do not allow for a change of trend. Stop the "
        f"trend sooner, with until={high + far:g} or an earlier year in ms.born_in or a projection, and compare a few "
        "such years."
    )
    earlier = f"{cause} back, before {low - far:g}. Start at a later age, or take a later cohort or year."
    return [
        caveat
        for message, affected in ((later, periods > high + far), (earlier, periods < low - far))
        for state in fitted.space.living
        for caveat in at_ages(message, state, starts, np.asarray(affected.any(axis=1)))
    ]
