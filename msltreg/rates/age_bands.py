"""The column of ages in a published table: numbers or labels, which must make one run of bands."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from msltreg._core import fact, values
from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.columns import numbers
from msltreg._core.errors import DataError, listing, warn
from msltreg._core.notes import Note

_NUMBER = r"\d+(?:\.\d+)?"
# The words and codes for "age" and "years" of Eurostat, the WHO, the ONS and Destatis.
_FILLERS = r"^(?:agegroup_years|age[sd]? ?|from |y_?(?=\d|lt|ge))| ?(?:years?|yrs?|jahre?)(?: old)?|-jährige"
_LABELS = (
    rf"(?:<|under|less than|lt|unter) ?(?P<end>{_NUMBER})",
    rf"\[?(?P<start>{_NUMBER}) ?(?:[-‐‑–—−]|to|bis|bis unter) ?(?P<end>{_NUMBER})",
    rf"\[(?P<start>{_NUMBER}), ?(?P<end>{_NUMBER}|inf)[)\]]",
    rf"(?P<start>{_NUMBER}) ?(?P<open>\+|plus|(?:and|or|&|und) (?:over|older|above|more|mehr|älter))",
    rf"(?P<open>>=|≥|ge) ?(?P<start>{_NUMBER})",
    rf"(?P<start>{_NUMBER})",
)
_WIDEST_REGULAR = 5  # years: tables in wider bands than these are often uneven by design
_REGULAR_SHARE = 0.6  # of the bands have one width, in a table where a wider band suggests lost rows


class AgeBands(NamedTuple):
    """The band of each row of a table."""

    starts: FloatArray
    ends: FloatArray  # as its label states it, so 64 for '60-64'; infinite for an open band, and NaN for a plain age

    @classmethod
    def of(cls, rows: pd.DataFrame, age: str) -> "AgeBands":
        """From numbers, or from labels such as '<1', '1-4', 'Y_GE95' or '[85,Inf]'."""
        remedy = "Give each band's first age, or a label such as '60-64' or '85+', and remove any totals."
        if not values.to_numbers(rows[age])[1].any():
            return cls(round_ages(numbers(rows, age, 1000, remedy)), np.full(len(rows), np.nan))
        text = values.to_text(rows[age])
        if (right := text.categories.str.startswith("(")).any():
            raise DataError(
                f"The age bands {listing(text.categories[right], 3)} leave out their first age, so they start there if "
                "ages are exact, and a year later if they are whole years. Cut the ages with right=False, or give each "
                "band's first age."
            )
        starts, ends = (values.by_row(text, part) for part in np.array([_band(label) for label in text.categories]).T)
        numbers(rows.assign(**{age: rows[age].astype(object).where(np.isnan(starts), starts)}), age, 1000, remedy)
        return cls(round_ages(starts), ends)

    def take(self, rows: np.ndarray | slice) -> "AgeBands":
        return AgeBands(self.starts[rows], self.ends[rows])

    @property
    def _to_next(self) -> FloatArray:
        """The years from each label's end to the next band: 0 after '60–65', and 1 after '60-64'."""
        distinct = np.unique(self.starts)
        return np.asarray(np.append(distinct, np.nan)[np.searchsorted(distinct, self.starts) + 1] - self.ends)

    @property
    def _shortfall(self) -> int:
        """What most labels leave between their end and the next band. '<1' and its like say nothing of that."""
        return int((self._to_next[self.starts > 0] == 0).sum() <= (self._to_next[self.starts > 0] == 1).sum())

    @property
    def last_width(self) -> float:
        """As the last label states it, or else as wide as the band before."""
        last, distinct = self.starts.argmax(), np.unique(self.starts)
        if np.isfinite(self.ends[last]):
            return float(self.ends[last] + self._shortfall - self.starts[last])
        return float(distinct[-1] - distinct[-2]) if len(distinct) > 1 else 1.0

    def check_adjoining(self, labels: pd.Series) -> None:
        """Refuse labels that overlap or leave a gap."""
        if (wrong := (self._to_next < 0) | (self._to_next > self._shortfall) | (self.ends < self.starts)).any():
            raise DataError(
                f"The age bands {listing(labels[wrong].unique(), 3)} do not end where the next begins. Give every band "
                "once, without gaps, overlaps or totals."
            )

    def gaps(self) -> FloatArray:
        """[gap, the ages before and after it]: unlabelled bands that are wider than the regular ones on both sides.

        Abridged tables, and those that widen at the oldest ages, have none.
        """
        starts = np.unique(self.starts)
        if len(widths := round_ages(np.diff(starts))) < 3:
            return np.zeros((0, 2))
        is_regular = widths == (usual := np.median(widths))
        is_amid = np.logical_or.accumulate(is_regular) & np.logical_or.accumulate(is_regular[::-1])[::-1]
        is_gap = is_amid & (widths >= 2 * usual) & np.isin(starts[:-1], self.starts[np.isnan(self.ends)])
        is_gap &= usual <= _WIDEST_REGULAR and is_regular.mean() >= _REGULAR_SHARE
        return np.column_stack([starts[:-1], starts[1:]])[is_gap]

    def warn_of_gaps(self) -> None:
        if len(gaps := self.gaps()):
            before, after = gaps[0]
            warn(
                Note(
                    "gap_in_age_bands",
                    "The table has no rows between ages {before:g} and {after:g}, though its other ages are closer "
                    "together, so the row for {before:g} is taken to cover them all. Add the rows that were lost. If "
                    "the band really is that wide, write its age as the label '[{before:g},{after:g})'.",
                    before=fact.setting(before),
                    after=fact.setting(after),
                )
            )


def run_of_bands(rows: pd.DataFrame, age: str) -> AgeBands:
    """The rows' bands, checked for overlaps and gaps. An age may have several rows."""
    bands = AgeBands.of(rows, age)
    bands.check_adjoining(rows[age])
    bands.warn_of_gaps()
    return bands


def _band(label: str) -> tuple[float, float]:
    """The first age and the stated end. Both are NaN for a label that is no band."""
    bare = re.sub(_FILLERS, "", values.name_key(label))
    for pattern in _LABELS:
        if found := re.fullmatch(pattern, bare):
            parts = found.groupdict()
            return float(parts.get("start", 0)), np.inf if "open" in parts else float(parts.get("end", np.nan))
    return np.nan, np.nan
