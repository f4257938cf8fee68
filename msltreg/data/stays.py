"""The counts and the table that exact stays give, whichever layout they were read from."""

from typing import Any

import numpy as np

from msltreg._core.arrays import IntArray
from msltreg.data.base import Data, Exposure, sum_by
from msltreg.data.columns.labels import observed_pairs
from msltreg.data.records import Spells


class StayData(Data[Spells]):
    """Data whose records are spells. `Histories` adds the constructors."""

    def _count_moves(self) -> dict[tuple[int, int], Any]:
        return observed_pairs(self._records.origin, self._records.destination, len(self.states))

    def _exposure(self) -> Exposure:
        spells = self._records
        years = sum_by(spells.origin, spells.stop - spells.start, len(spells.living))
        return Exposure(float(years.sum()), years, (float(spells.start.min()), float(spells.stop.max())))

    def _first_states(self) -> IntArray:
        return self._records.origin[self._records.first_rows]

    def _columns(self) -> dict[str, Any]:
        spells = self._records
        return {
            "id": spells.ids[spells.person],
            "start": spells.start,
            "stop": spells.stop,
            "origin": self._labelled(spells.origin),
            "destination": self._labelled(spells.destination),
            "entered": np.where(spells.entry_seen, spells.entered, np.nan),
        }
