"""Counts as they may be published.

Hiding a small count is not enough, since a total less the other counts gives it back. So under a threshold k every
count is rounded to a multiple of 2k, and those that round to 0, which are just those below k, are hidden. A difference
of rounded counts is then uncertain by more than the whole range from 0 to k. A report's `audit` checks that no sum
of many counts does better.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import check_whole
from msltreg.wording.text import count

_DIGITS, _DIGITS_OF_ERROR = 3, 2  # significant ones, of a figure without a standard error and of a standard error
# What follows is for plain text alone. A note says which of its values are counts.
_NUMBER = r"(?<![\w.])\d+(?:[,.]\d+)*(?:e[-+]?\d+)?(?!\w)"
_IDS = re.compile(r"\((?:\w+: )?'[^()]*\)")
_PLURALS = {
    "person": "people",
    "stratum": "strata",
    "death is": "deaths are",
    "death without a date lies": "deaths without a date lie",
    "death without a time lies": "deaths without a time lie",
    "record is": "records are",
    "record has a move": "records have moves",
}
_ONE = re.compile(rf"(?<![\w.,])1 ({'|'.join(_PLURALS)}|(?:missing |title |repeated )?[a-z]+)(?![\w-])")
_NOT_NOUNS = ("for", "of", "and", "or", "to", "in", "at", "if", "a")


@dataclass(frozen=True)
class Suppression:
    """The rule for small counts. Without a threshold, everything is shown as it is."""

    threshold: int | None = None
    halves_up: bool = True  # or down, for a count midway between two multiples

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_whole("suppress", self.threshold, 3)

    def __bool__(self) -> bool:
        return self.threshold is not None

    def hides(self, value: float) -> bool:
        return self.threshold is not None and value < self.threshold

    def rounded(self, value: float) -> float:
        """The value from which anything that is shown must be computed."""
        if self.threshold is None:
            return value
        steps = value / (2 * self.threshold)
        goes_up = self.halves_up or value == self.threshold  # which must not join the hidden counts
        return 2 * self.threshold * (math.floor(steps + 0.5) if goes_up else math.ceil(steps - 0.5))

    def count(self, value: float) -> str:
        return f"<{self.threshold}" if self.hides(value) else count(self.rounded(value))

    def years(self, value: float) -> str:
        return self.count(value if self else round(value))

    def counted(self, value: float, one: str, many: str) -> str:
        """A count with its noun, in a sentence."""
        if self.threshold is None:
            return f"{count(value)} {one if value == 1 else many}"
        return f"fewer than {self.threshold} {many}" if self.hides(value) else f"about {self.count(value)} {many}"

    def ages(self, youngest: float, oldest: float) -> tuple[float, float]:
        """Each extreme is one person's age, so it is widened to a multiple of 5 years."""
        return (5 * math.floor(youngest / 5), 5 * math.ceil(oldest / 5)) if self else (youngest, oldest)

    def estimates(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A result or a life table without the digits beyond its precision, which would tell exact ratios of counts."""
        if not self:
            return frame
        if "se" not in frame:
            return frame.assign(**{name: _to_digits(frame[name], frame[name], _DIGITS) for name in frame.loc[:, "l":]})
        rounded, has_ratios = {}, {"term", "ratio", "p"} <= set(frame)
        for name in ["estimate", "se", "lower", "upper", *(["ratio", "p"] if has_ratios else [])]:
            is_ratio = has_ratios and name in ("ratio", "lower", "upper")
            error = frame[name] if name == "p" else frame["se"] * (frame[name] if is_ratio else 1)
            is_known = np.isfinite(error) & (error > 1e-9 * frame[name].abs())
            scale, digits = np.where(is_known, error, frame[name]), np.where(is_known, _DIGITS_OF_ERROR, _DIGITS)
            rounded[name] = _to_digits(frame[name], scale, digits)
        return frame.assign(**rounded)

    def message(self, text: str) -> str:
        """Plain text, any of whose numbers may be a count, a share of one, or someone's id.

        That is an error, a warning that the user passed in, or a note of a fit that was saved in format 1 or 2.
        """
        if not self:
            return text
        if re.search(r"\bids?\b", text):
            text = _IDS.sub("([n])", text)
        return re.sub(_NUMBER, "[n]", _ONE.sub(_plural, text))

    @property
    def note(self) -> str:
        if self.threshold is None:
            return ""
        return (
            f"Counts below {self.threshold} are not shown. Other counts and person-years are rounded to the nearest "
            f"{2 * self.threshold}, so they may not add up."
        )


def _to_digits(values: pd.Series, scale: FloatArray, digits: FloatArray | int) -> FloatArray:
    """Rounded at the place of the last of so many significant digits of `scale`."""
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(np.abs(np.asarray(scale))))
        places = np.nan_to_num(places, posinf=0, neginf=0).clip(max=20)
        up, down = 10 ** places.clip(min=0), 10 ** (-places).clip(min=0)  # whole powers of ten are exact
        return np.asarray(np.round(values.to_numpy() * up / down) * down / up + 0.0)


def _plural(match: re.Match[str]) -> str:
    """A noun in the singular would give a count of 1 away."""
    return match[0] if match[1] in _NOT_NOUNS else f"1 {_PLURALS.get(match[1], match[1] + 's')}"
