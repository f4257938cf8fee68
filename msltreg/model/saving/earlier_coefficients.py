"""Formats 1 and 2 knew a coefficient only by its name. Its fields are read from that here, once."""

import re
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from msltreg.estimation.regression import OVERALL, Coefficient, penalised, with_group
from msltreg.families.by_group import ByGroup, values_of
from msltreg.formula.coding import CodedFactor
from msltreg.formula.expressions import column_of
from msltreg.formula.parsing import parse_formula


def with_coefficient_fields(fit: dict[str, Any]) -> dict[str, Any]:
    """The `coefficients` and `ties` of a fit's record. Each `penalty` is still the size of a ridge."""
    separate = [predictor.groups for predictor, _ in fit["predictors"] if isinstance(predictor, ByGroup)]
    groups = [tuple(values.items()) for values in values_of(separate[0])] if separate else []
    grouped = [
        replace(c, by=next((by for by in groups if c.name.startswith(with_group(by, ""))), ()))
        for c in fit["coefficients"]
    ]
    levels = {name: summary.levels for name, summary in fit["covariates"].items()}
    terms = groupby(grouped, lambda c: (c.transition, c.by, c.term))
    found = {c.key: c for _, term in terms for c in _with_parts(list(term), levels)}
    ties = tuple((found[one.key], found[other.key]) for one, other in fit["ties"])
    return {"coefficients": tuple(found.values()), "ties": ties}


def _with_parts(term: list[Coefficient], levels: dict[str, Any]) -> list[Coefficient]:
    first = term[0]
    text, is_overall = first.term.removeprefix(OVERALL), first.term.startswith(OVERALL)
    if text in ("Intercept", "(misread)"):
        return [replace(first, penalty=(), is_overall=is_overall, is_misreading=text == "(misread)")]
    trees = parse_formula(text).trees
    # A term without its margins starts with columns that lack some of its factors. Poly's suffixes have no brackets.
    pattern = "".join(rf"(?:{re.escape(code)}(\[.*?\]|[.^]\w+|):)?" for code in trees)
    start = len(with_group(first.by, OVERALL * is_overall))
    matches = [re.fullmatch(pattern, f"{c.name[start:]}:") for c in term]
    suffixes = zip(*(match.groups() for match in matches if match), strict=True)
    factors = [
        _factor(
            code,
            tree,
            listed,
            [x for x in levels.get(column_of(tree, ("C",))) or first.constants if x in first.constants],
        )
        for (code, tree), listed in zip(trees.items(), suffixes, strict=True)
    ]
    term = [
        replace(c, penalty=(), is_overall=is_overall, parts=tuple(filter(None, parts)))
        for c, *parts in zip(term, *factors, strict=True)
    ]
    return penalised(term, np.eye(len(term)) * first.penalty) if first.penalty else term


def _factor(code: str, tree: Any, suffixes: tuple[str | None, ...], levels: list[Any]) -> list[CodedFactor | None]:
    """The factor's part in each of a term's coefficients, if it has one. `levels` may hold other factors' too."""
    named = {f"[{mark}{level}]": level for level in levels for mark in ("", "T.")}
    left = {level for level in levels if f"[T.{level}]" not in suffixes}
    variable = column_of(tree, ("C",))

    def part(suffix: str) -> CodedFactor:
        number = CodedFactor.of_numbers(
            code, tree, int(suffix[1:-1]) if suffix[1:-1].isdecimal() else 0, 1 + bool(suffix)
        )
        if not suffix or number.kind == "spline":
            return number
        if suffix not in named:
            return CodedFactor("contrast", code, variable, suffix)
        reference = next(iter(left)) if len(left) == 1 and suffix == f"[T.{named[suffix]}]" else None
        return CodedFactor("level", code, variable, suffix, named[suffix], reference)

    return [None if suffix is None else part(suffix) for suffix in suffixes]
