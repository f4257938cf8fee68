"""The user's formulas and expressions in a paper's words."""

import re
from collections.abc import Mapping

from msltreg.wording.labels import in_text, is_labelled, term_name
from msltreg.wording.text import series

CLOCKS = {"age": "attained age", "duration": "time in the current state", "period": "calendar time"}
_BETWEEN_TERMS = re.compile(r"\s*\+\s*(?![^()]*\))")
_VALUE = re.compile(r"'[^']*'|\"[^\"]*\"|[^,\s]+")
_SIGNS = {" >= ": " ≥ ", " <= ": " ≤ ", " == ": " = ", " != ": " other than ", " * ": " × "}


def condition(code: str) -> str:
    """An expression of a recoding, with labels for its columns and the usual signs. Quoted values stay as they are."""
    code = re.sub(r" in \[([^\[\]]+)\]", lambda m: " = " + " or ".join(_VALUE.findall(m[1])), code)
    return re.sub(r"'[^']*'|\"[^\"]*\"|“[^”]*”| (?:[<>=!]=|\*) |\b[^\W\d]\w*\b(?!\()", _token, code)


def _token(match: re.Match[str]) -> str:
    text = match[0]
    if text[0] in "'\"":
        return f"“{text[1:-1]}”"
    return _SIGNS.get(text, in_text(text) if is_labelled(text) else text)


def terms(formula: str, clocks: Mapping[str, str] = CLOCKS) -> str:
    """'terms for attained age (linear) and sex'. A formula with other operators than `+` between terms is quoted."""
    listed = term_list(formula, clocks)
    return f"the linear predictor {formula}" if listed is None else terms_for(listed)


def terms_for(listed: list[str]) -> str:
    return f"{'terms' if len(listed) > 1 else 'a term'} for {series(listed)}" if listed else "no covariates"


def term_list(formula: str, clocks: Mapping[str, str]) -> list[str] | None:
    """Each term in words, or None if the formula is more than a sum of terms."""
    listed = [text for text in _BETWEEN_TERMS.split(formula.strip()) if text != "1"]
    if "0" in listed or re.search(r"[-/]|\*\*|(?<![\w.])\(", re.sub(r"(?<=\w)\([^()]*\)", "", formula)):
        return None
    return [term(text, clocks) for text in listed]


def term(text: str, clocks: Mapping[str, str]) -> str:
    def variable(name: str) -> str:
        if name in clocks:
            return clocks[name]
        return in_text(name) if is_labelled(name) else term_name(name)

    for sign, joined in (("*", "{} with their interactions"), (":", "the interaction of {}")):
        if len(factors := re.split(rf"\s*[{sign}]\s*(?![^()]*\))", text)) > 1:
            return joined.format(series(term(factor, clocks) for factor in factors))
    if match := re.fullmatch(r"spline\((\w+)(?:, *(.+))?\)", text):
        return f"{variable(match[1])} (natural cubic spline with {_knots(match[2] or '4')})"
    if match := re.fullmatch(r"(C|(?:np\.)?log)\((\w+)\)", text):
        return f"{variable(match[2])} ({'categorical' if match[1] == 'C' else 'logarithm'})"
    return f"{clocks[text]} (linear)" if text in clocks else variable(text)


def _knots(arguments: str) -> str:
    if match := re.fullmatch(r"(?:df *= *)?(\d+)", arguments):
        return f"{match[1]} degrees of freedom, and knots at equally spaced quantiles of its values at the events"
    if match := re.fullmatch(r"knots *= *[\[(](.+)[\])]", arguments):
        return f"knots at {series(re.split(r', *', match[1]))}"
    return arguments
