"""The package's notes in a paper's words.

A rule is a pattern and its replacement, which names the pattern's groups in braces. How a group is worded follows from
its name, less any digits. A note that no rule fits is kept as it is, so that no choice is lost.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

from msltreg.wording.labels import in_text, is_labelled, term_name
from msltreg.wording.text import series

Rules = Mapping[str, str]
CLOCKS = {"age": "attained age", "duration": "time in the current state", "period": "calendar time"}
_BETWEEN_TERMS = re.compile(r"\s*\+\s*(?![^()]*\))")
_VALUE = re.compile(r"'[^']*'|\"[^\"]*\"|[^,\s]+")
_SIGNS = {" >= ": " ≥ ", " <= ": " ≤ ", " == ": " = ", " != ": " other than ", " * ": " × "}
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


def _condition(code: str) -> str:
    """An expression of a recoding, with labels for its columns and the usual signs. Quoted values stay as they are."""
    code = re.sub(r" in \[([^\[\]]+)\]", lambda m: " = " + " or ".join(_VALUE.findall(m[1])), code)
    return re.sub(r"'[^']*'|\"[^\"]*\"|“[^”]*”| (?:[<>=!]=|\*) |\b[^\W\d]\w*\b(?!\()", _token, code)


def _token(match: re.Match[str]) -> str:
    text = match[0]
    if text[0] in "'\"":
        return f"“{text[1:-1]}”"
    return _SIGNS.get(text, in_text(text) if is_labelled(text) else text)


def _unquoted(name: str) -> str:
    return name.strip("'")


def _rules_of_states(listed: str) -> str:
    """'A where x == 1 (20); ...'. The state's name has its label already."""
    rules = (re.fullmatch(r"(.+?) where (.+) \((\S+)\)", rule) or rule for rule in listed.split("; "))
    return "; ".join(
        x if isinstance(x, str) else f"{_unquoted(x[1])} if {_condition(x[2])} ({x[3]} records)" for x in rules
    )


def terms(formula: str, clocks: Mapping[str, str] = CLOCKS) -> str:
    """'terms for attained age (linear) and sex'. A formula with other operators than `+` between terms is quoted."""
    listed = term_list(formula, clocks)
    return f"the linear predictor {formula}" if listed is None else terms_for(listed)


def terms_for(listed: list[str]) -> str:
    return f"{'terms' if len(listed) > 1 else 'a term'} for {series(listed)}" if listed else "no covariates"


def term_list(formula: str, clocks: Mapping[str, str]) -> list[str] | None:
    """Each term in words, or None if the formula is more than a sum of terms."""
    listed = [term for term in _BETWEEN_TERMS.split(formula.strip()) if term != "1"]
    if "0" in listed or re.search(r"[-/]|\*\*|(?<![\w.])\(", re.sub(r"(?<=\w)\([^()]*\)", "", formula)):
        return None
    return [_term(term, clocks) for term in listed]


def _term(term: str, clocks: Mapping[str, str]) -> str:
    def variable(name: str) -> str:
        if name in clocks:
            return clocks[name]
        return in_text(name) if is_labelled(name) else term_name(name)

    for sign, joined in (("*", "{} with their interactions"), (":", "the interaction of {}")):
        if len(factors := re.split(rf"\s*[{sign}]\s*(?![^()]*\))", term)) > 1:
            return joined.format(series(_term(factor, clocks) for factor in factors))
    if match := re.fullmatch(r"spline\((\w+)(?:, *(.+))?\)", term):
        return f"{variable(match[1])} (natural cubic spline with {_knots(match[2] or '4')})"
    if match := re.fullmatch(r"(C|(?:np\.)?log)\((\w+)\)", term):
        return f"{variable(match[2])} ({'categorical' if match[1] == 'C' else 'logarithm'})"
    return f"{clocks[term]} (linear)" if term in clocks else variable(term)


def _knots(arguments: str) -> str:
    if match := re.fullmatch(r"(?:df *= *)?(\d+)", arguments):
        return f"{match[1]} degrees of freedom, and knots at equally spaced quantiles of its values at the events"
    if match := re.fullmatch(r"knots *= *[\[(](.+)[\])]", arguments):
        return f"knots at {series(re.split(r', *', match[1]))}"
    return arguments


def _spans(edges: str) -> str:
    """'0, 1, 5' as '0 to 1 and 1 to 5'."""
    return series(f"{low} to {high}" for low, high in pairwise(edges.split(", ")))


_BY_NAME: dict[str, Callable[[str], str]] = {
    "variable": in_text,
    "variables": variables,
    "condition": _condition,
    "rules": _rules_of_states,
    "formula": terms,
    "term": lambda term: _term(term, {}),
    "edges": _spans,
    "numbers": lambda listed: series(listed.split(", ")),
    "state": _unquoted,
}
