"""Numbers and text as a reader sees them."""

import math
import re
from collections.abc import Iterable
from typing import Self

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]+")
_TEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # they mean something after \\ or \item
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "×": r"$\times$",
    "→": r"$\rightarrow$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "∞": r"$\infty$",
    "`": r"\textasciigrave{}",
}


class Number(str):
    """A rounded number, perhaps with its interval. Writers may set the two apart, or store the value itself."""

    value: float
    width: float  # of the interval
    digits: int
    point: str
    span: str  # '1.2 to 3.4', or empty without an interval
    limits: str  # the same in parentheses

    def __new__(cls, value: float, digits: int = 0, lower: float = math.nan, upper: float = math.nan) -> Self:
        point = rounded(value, digits)
        is_fixed = abs(value - lower) + abs(value - upper) < 1e-8  # as the years in a state that cannot be reached
        has_limits = not (math.isnan(lower) and math.isnan(upper)) and not is_fixed
        span = f"{limit(lower, digits)} to {limit(upper, digits)}" if has_limits else ""
        limits = span and f"({span})"
        number = super().__new__(cls, f"{point} {limits}".strip())
        number.value, number.digits = value, digits
        number.width = upper - lower
        number.point, number.span, number.limits = point, span, limits
        return number


def rounded(value: float, digits: int = 0) -> str:
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:z,.{digits}f}" if abs(value) < 1e10 else f"{value:.1e}"


def limit(value: float, digits: int) -> str:
    """A limit just below 0 keeps its sign, or the interval would seem to stop short of 0."""
    return f"-{rounded(0, digits)}" if value < -1e-9 and not round(float(value), digits) else rounded(value, digits)


def count(value: float) -> Number:
    """A count, with a decimal only where weights or tallies made it fractional."""
    return Number(value, 0 if float(value).is_integer() else 1)


def ratio(value: float, lower: float, upper: float) -> str:
    """A ratio with two decimals, or up to five where two would hide its interval or round it to 0."""
    if not 0 < value < math.inf:
        return "not estimable"
    smallest = min((size for size in (value, upper - lower) if size > 0), default=1)
    return Number(value, min(max(2, 1 - math.floor(math.log10(min(smallest * 2, 1)))), 5), lower, upper)


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else rounded(p, 3)


def label(value: object) -> str:
    """A state or a level, on one line."""
    return one_line(f"{value:.10g}" if isinstance(value, float) else str(value))


def one_line(text: str) -> str:
    return _CONTROLS.sub(" ", text)


def series(items: Iterable[str]) -> str:
    """Items in a sentence: 'a, b and c'."""
    *leading, last = items
    return f"{', '.join(leading)} and {last}" if leading else last


def ratio_title(kinds: Iterable[str]) -> str:
    """'hazard ratio', 'odds ratio' or 'hazard and odds ratio'."""
    first, *others = set(kinds)
    return "hazard and odds ratio" if others else first


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def tex(text: str) -> str:
    """Text that TeX sets as it stands."""
    escaped = "".join(_TEX.get(character, character) for character in one_line(text))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # doubled, these would join into one sign


def typeset(number: str) -> str:
    """A number with true minus signs, which a terminal may not have."""
    return number.replace("-", "−")
