"""Coefficients and terms in a paper's words, with the labels in force."""

import re
from collections.abc import Collection, Iterable

from msltreg.estimation.regression import OVERALL, Coefficient, GroupValues, with_group
from msltreg.formula.coding import CodedFactor
from msltreg.wording.labels import clock_name, has_level, is_labelled, is_worded, level_name, named, uncapitalised
from msltreg.wording.text import label, series


def ratio_name(coefficient: Coefficient, coefficients: Collection[Coefficient]) -> str:
    """'sex: M vs F' for `sex[T.M]`. Other names stay as the formula made them, but for their labels."""
    if compared := _compared(coefficient):
        name = "{}: {} vs {}".format(*compared)
    else:
        parts = [_part_name(part) for part in coefficient.parts] or [(coefficient.term, False)]
        name = _crossed(coefficient.by, parts, coefficient.is_overall and bool(coefficient.parts))
    return name + _condition(coefficient, coefficients)


def row_name(coefficient: Coefficient, coefficients: Collection[Coefficient]) -> str:
    """The same as a row of a paper's table, which gives units and repeats no word."""
    condition = _condition(coefficient, coefficients)
    if compared := _compared(coefficient):
        variable, level, reference = compared
        if all(re.search(rf"\b{re.escape(variable)}\b", words, re.IGNORECASE) for words in (level, reference)):
            return f"{level} vs {uncapitalised(reference)}{condition}"
    elif (part := _alone(coefficient)) and not condition and part.kind == "spline":
        return f"{clock_name(part.variable)}, spline term {part.level + 1}"
    elif part and says_its_unit(coefficient, coefficients):
        return f"{clock_name(part.variable)}, per year"
    elif coefficient.kind == "interaction":
        parts = [_part_name(part, part.variable in coefficient.covariates) for part in coefficient.parts]
        return _crossed(coefficient.by, parts, coefficient.is_overall) + condition
    return ratio_name(coefficient, coefficients)


def says_its_unit(coefficient: Coefficient, coefficients: Collection[Coefficient]) -> bool:
    """Whether its row compares two levels, or is for a year on a clock."""
    is_clock = coefficient.kind == "linear" and not coefficient.covariates and _alone(coefficient) is not None
    return _compared(coefficient) is not None or (is_clock and not _condition(coefficient, coefficients))


def term_names(coefficients: Collection[Coefficient], added: Iterable[str] = ()) -> dict[str, str]:
    """By its name in a table of tests, each term of each group; and each row that the test has `added` to them."""
    groups = dict.fromkeys([(), *(c.by for c in coefficients)])
    names = {with_group(by, text): _crossed(by, [(text, False)]) for text in added for by in groups}
    for c in filter(lambda c: c.parts, coefficients):  # the last of a term has all its factors
        names[with_group(c.by, c.term)] = _crossed(c.by, list(map(_factor_name, c.parts)), c.is_overall)
    return names


def _alone(coefficient: Coefficient) -> CodedFactor | None:
    """Its one factor, if that is the whole term, reads one variable, and holds for everyone."""
    whole = (part for part in coefficient.parts if part.code == coefficient.term and part.variable)
    return None if coefficient.by else next(whole, None)


def _compared(coefficient: Coefficient) -> tuple[str, str, str] | None:
    """The variable, the level and its reference."""
    if (part := _alone(coefficient)) is None:
        return None
    name = part.variable
    if part.kind == "linear" and has_level(name, 0) and has_level(name, 1):  # the labels show the number to be a flag
        return named(name), level_name(name, 1), level_name(name, 0)
    if part.reference is None or not coefficient.covariates:
        return None
    return named(name), level_name(name, part.level), level_name(name, part.reference)


def _factor_name(part: CodedFactor) -> tuple[str, bool]:
    """Its words, and whether they hold a label."""
    has_label = part.kind != "spline" and is_labelled(part.variable)
    return named(part.variable) if has_label or part.kind == "linear" else label(part.code), has_label


def _part_name(part: CodedFactor, needs_no_label: bool = False) -> tuple[str, bool]:
    if part.kind == "level" and (needs_no_label or is_worded({part.variable: part.level})):
        return f"{named(part.variable)}: {level_name(part.variable, part.level)}", True
    words, has_label = _factor_name(part)
    return words + label(part.suffix), has_label


def _crossed(by: GroupValues, factors: list[tuple[str, bool]], is_overall: bool = False) -> str:
    """Factors that hold no label are joined as in a formula."""
    words = [OVERALL * is_overall + factors[0][0], *(text for text, _ in factors[1:])]
    if not is_worded(dict(by)) and not any(has_label for _, has_label in factors):
        return label(with_group(by, ":".join(words)))
    return " × ".join([*(f"{named(name)}: {level_name(name, value)}" for name, value in by), *words])


def _condition(coefficient: Coefficient, coefficients: Collection[Coefficient]) -> str:
    """Where the ratio of a term holds, if it also enters an interaction: ', where age is 0'."""
    model = [
        c for c in coefficients if (c.transition, c.is_overall) == (coefficient.transition, coefficient.is_overall)
    ]
    terms = {c.term: {part.code: part for part in c.parts} for c in model}  # the last of a term has all its factors
    alone = terms[coefficient.term].keys()
    wider = [factors for factors in terms.values() if alone and alone < factors.keys()]
    others = {code: part for factors in wider for code, part in factors.items() if code not in alone}
    where = [
        f"{_factor_name(part)[0]} is {'its reference' if part.kind == 'level' else level_name(part.variable, 0)}"
        for part in others.values()
    ]
    return f", where {series(where)}" if where else ""
