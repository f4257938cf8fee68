"""The package's notes in a paper's words.

A rule is a pattern and its replacement, which names the pattern's groups in braces. How a group is worded follows from
its name, less any digits. A note that no rule fits is kept as it is, so that no choice is lost.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

from msltreg.wording.formulas import condition, term, terms
from msltreg.wording.labels import in_text
from msltreg.wording.text import series

Rules = Mapping[str, str]
_ITEM = re.compile(r"(?P<lead>[^()]+) \((?P<item>(?:[^()]|\([^()]*\))+)\)\.")


def reworded(note: str, rules: Rules) -> str:
    for pattern, words in rules.items():
        note = re.sub(pattern, lambda match: _filled(words, match), note)  # noqa: B023
    return note.strip()


def _filled(words: str, match: re.Match[str]) -> str:
    groups = match.groupdict("")
    return words.format(**{name: _BY_NAME.get(name.rstrip("12"), str)(text) for name, text in groups.items()})


def merged(sentences: Iterable[str]) -> list[str]:
    """Sentences that differ only in a closing parenthesis become one, where the first of them stood."""
    items: dict[str, list[str]] = {}
    for sentence in filter(None, sentences):
        if match := _ITEM.fullmatch(sentence):
            items.setdefault(match["lead"], []).append(match["item"])
        else:
            items[sentence] = []
    return [f"{lead} ({_listed(own)})." if own else lead for lead, own in items.items()]


def _listed(items: list[str]) -> str:
    return "; ".join(items) if any(" and " in item for item in items) else series(items)


def variables(listed: str) -> str:
    """Names, quoted or not, with commas or "and" between them."""
    return series(in_text(name.strip("'")) for name in re.split(r", | and ", listed))


def _unquoted(name: str) -> str:
    return name.strip("'")


def _rules_of_states(listed: str) -> str:
    """'A where x == 1 (20); ...'. The state's name has its label already."""
    rules = (re.fullmatch(r"(.+?) where (.+) \((\S+)\)", rule) or rule for rule in listed.split("; "))
    return "; ".join(
        x if isinstance(x, str) else f"{_unquoted(x[1])} if {condition(x[2])} ({x[3]} records)" for x in rules
    )


def _spans(edges: str) -> str:
    """'0, 1, 5' as '0 to 1 and 1 to 5'."""
    return series(f"{low} to {high}" for low, high in pairwise(edges.split(", ")))


_BY_NAME: dict[str, Callable[[str], str]] = {
    "variable": in_text,
    "variables": variables,
    "condition": condition,
    "rules": _rules_of_states,
    "formula": terms,
    "term": lambda text: term(text, {}),
    "edges": _spans,
    "numbers": lambda listed: series(listed.split(", ")),
    "state": _unquoted,
}
