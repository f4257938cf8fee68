"""The columns that a study may use, so that the others of a wide file are never read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from msltreg._core.columns import name_pattern
from msltreg._core.values import name_key
from msltreg.data.checks.times import _WAVE
from msltreg.data.columns.covariates import RESERVED

_PARTS = (r"\w+", r"[\w.]+", r'"([^"]+)"', r"'([^']+)'", r"`([^`]+)`")  # how a formula or a rule may name a column
_FEW = 200  # columns


@dataclass(frozen=True)
class Usage:
    """Every word of a study file that could be the name of a column. A word too many costs only a little time."""

    words: frozenset[str]
    prefix: str | None = None  # of replicate weights
    loose: bool = False  # whether to take similar names too, from which an error can suggest the right one

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> "Usage":
        texts = list(_texts([section for name, section in document.items() if name != "title"]))
        parts = [part for text in texts for pattern in _PARTS for part in re.findall(pattern, text)]
        prefix = document["model"].get("survey", {}).get("replicates")
        return cls(frozenset(map(name_key, texts + parts)), name_key(prefix) if isinstance(prefix, str) else None)

    def among(self, names: Sequence[str]) -> list[str]:
        """Those of a file's columns that the study names, and those by which its clock is checked."""
        keys = list(map(name_key, names))
        words = {*self.words, *RESERVED}
        if self.loose:
            absent = self.words.difference(keys)
            words.update(
                keys if len(keys) <= _FEW else (key for word in absent for key in get_close_matches(word, keys))
            )
        patterns = [_WAVE, *(name_pattern(word).pattern for word in self.words if "{w}" in word)]
        fits = [re.compile(pattern).fullmatch for pattern in patterns]
        return [
            name
            for name, key in zip(names, keys, strict=True)
            if key in words or (self.prefix and key.startswith(self.prefix)) or any(fit(key) for fit in fits)
        ]


def _texts(value: object) -> Iterator[str]:
    """All the keys and text in a part of a study file."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
