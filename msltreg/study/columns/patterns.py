"""Columns that repeat by wave, such as r1adla and r2adla, and what their names say that they hold."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

_WAVE_MARK = r"^[rw](?:ave)?_?\{w\}_?|_?(?:(?<![a-z])(?:w|wave|r|round|t|v|visit))?_?\{w\}"


class WavePattern(NamedTuple):
    """A name with `{w}` for the wave's number, and its columns in order of wave."""

    text: str
    columns: list[str]

    @property
    def stem(self) -> str:
        """What the columns hold: `adla` for `r{w}adla`, and `bmi` for `bmi_w{w}`."""
        return re.sub(r"[\W_]+", "_", re.sub(_WAVE_MARK, "_", self.text.lower())).strip("_")


def wave_patterns(names: Iterable[str]) -> list[WavePattern]:
    """Where a name has several numbers, as r3cesd10 has, the wave is the one that comes first among those that vary."""
    found: dict[tuple[int, str], dict[int, str]] = defaultdict(dict)
    for name in names:
        for place, digits in enumerate(re.finditer("[0-9]{1,4}", name)):
            found[place, f"{name[: digits.start()]}{{w}}{name[digits.end() :]}"][int(digits[0])] = name
    patterns: list[WavePattern] = []
    taken: set[str] = set()
    for (_, text), columns in sorted(found.items(), key=lambda item: item[0][0]):
        if len(columns) > 1 and taken.isdisjoint(columns.values()):
            patterns.append(WavePattern(text, [columns[wave] for wave in sorted(columns)]))
            taken.update(columns.values())
    return patterns


def with_stem(patterns: list[WavePattern], *stems: str) -> WavePattern | None:
    """The pattern with the earliest of these stems, which are regular expressions."""
    return next((pattern for stem in stems for pattern in patterns if re.fullmatch(stem, pattern.stem)), None)
