"""The section `[labels]`, as `Report` takes it."""

from collections.abc import Mapping
from typing import Any

from msltreg.study.keys import Checker, Key

LABEL_KEYS = {"label": Key(str), "levels": Key(Mapping[str, str])}


def read_labels(section: Mapping[str, Any], checker: Checker) -> dict[Any, str]:
    """Each key has its words, or for a variable a table of its `label` and those of its `levels`."""
    labels: dict[Any, str] = {}
    for name, value in section.items():
        where = f"[labels] {name}"
        given = checker.arguments(value if isinstance(value, dict) else {"label": value}, LABEL_KEYS, where)
        labels |= {name: given["label"]} if "label" in given else {}
        labels |= {(name, level): words for level, words in given.get("levels", {}).items()}
    return labels
