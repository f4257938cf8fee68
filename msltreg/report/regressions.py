"""Each transition's model in a paper's words, from the fields of its description (see `Predictor`).

One without fields, as that of a family of the user's own or of an older saved fit, is quoted whole.
"""

from collections.abc import Iterator, Mapping
from typing import Any, cast

from msltreg._core.notes import Note, code_of
from msltreg._core.states import Transition
from msltreg.formula.parsing import parse_formula
from msltreg.model.fit import Fit
from msltreg.wording.formulas import CLOCKS, term_list, terms, terms_for
from msltreg.wording.labels import move
from msltreg.wording.suppression import Suppression
from msltreg.wording.text import series
from msltreg.wording.voices import Paper

_PAPER = Paper(Suppression())  # a model's description counts nobody


def depends_on_duration(fit: Fit, transition: Transition) -> bool:
    """Whether its rate depends on the time in the state."""
    return bool(_values(fit.description.hazards.get(transition, "")).get("by_duration"))


def lets_vary(description: str, variable: str) -> bool:
    """Whether a model is stratified by a variable, is fitted separately by it, or has its interaction with time."""
    values = _values(description)
    if any(one.value == variable for key in ("strata", "by") if key in values for one in values[key].value):
        return True
    if "formula" in values:
        formula = parse_formula(values["formula"].value)
        return any(variable in used and {"age", "duration"} & {*used} for used in map(formula.variables, formula.terms))
    if "parts" in values:
        parts = values["parts"].value
        return variable in dict(parts[0].values["group"].value) or any(lets_vary(one, variable) for one in parts)
    return any(lets_vary(values[key], variable) for key in ("each", "ratios") if key in values)


def regressions(fit: Fit) -> Iterator[str]:
    alike: dict[str, list[Transition]] = {}
    for transition, description in fit.description.hazards.items():
        alike.setdefault(description, []).append(transition)
    for description, moves in alike.items():
        yield _sentences(description, fit, moves)


def changed_regressions(main: Fit, other: Fit) -> Iterator[str]:
    """Only those of the other fit's models that differ, and of a model of the same kind only what differs."""
    before, alike = main.description.hazards, dict[tuple[str, str], list[Transition]]()
    for transition, description in other.description.hazards.items():
        if before.get(transition) != description:
            alike.setdefault((before.get(transition, ""), description), []).append(transition)
    for (old, new), moves in alike.items():
        changes = _changes(old, main, new, other)
        yield f"{_opening(other, moves)} {changes}." if changes else _sentences(new, other, moves)


def _values(description: str) -> Mapping[str, Any]:
    return description.values if isinstance(description, Note) else {}


def _clocks(fit: Fit) -> Mapping[str, str]:
    return CLOCKS if fit.data_summary().ages[0] else CLOCKS | {"age": "time since the origin"}


def _choices(regression: str) -> str:
    return ", ".join(map(_PAPER.say, _values(regression)["choices"].value))


def _worded(description: str, **instead: str) -> str:
    return _PAPER.fill(cast(Note, description).paper or "", {**_values(description), **instead})


def _kind(regression: str, fit: Fit, **instead: str) -> str:
    return _worded(regression, scale=_clocks(fit)[_values(regression).get("scale", "age")], **instead)


def _regression(regression: str, fit: Fit, n_moves: int) -> tuple[str, str]:
    """What was fitted, and its terms."""
    article = "a " if n_moves == 1 and "model" in _values(regression) else ""
    kind = _kind(regression, fit, model="models" if n_moves > 1 else "model", choices=_choices(regression))
    return article + kind, terms(_values(regression)["formula"].value, _clocks(fit))


def _changes(old: str, main: Fit, new: str, other: Fit) -> str:
    if not all("formula" in _values(one) for one in (old, new)):
        return ""
    before, after = (term_list(_values(x)["formula"].value, _clocks(fit)) for x, fit in ((old, main), (new, other)))
    is_same_kind = _kind(old, main, choices="", comma="") == _kind(new, other, choices="", comma="")
    if not is_same_kind or before is None or after is None or (_choices(old) and not _choices(new)):
        return ""
    added, dropped = [x for x in after if x not in before], [x for x in before if x not in after]
    changes = [f"{verb} {terms_for(listed)}" for verb, listed in (("added", added), ("dropped", dropped)) if listed]
    if _choices(old) != _choices(new):
        changes.append(f"fitted the model {_choices(new)}")
    return ", and ".join(changes)


def _opening(fit: Fit, moves: list[Transition]) -> str:
    if len(moves) == len(fit.description.hazards):
        return "We"
    return f"For the transition{'s' if len(moves) > 1 else ''} {series(map(move, moves))}, we"


def _sentences(description: str, fit: Fit, moves: list[Transition]) -> str:
    if code_of(description) == "differing_by_group":
        groups = [part.values for part in _values(description)["parts"].value]
        done = [(_PAPER.words(group["group"]), _done(group["each"], fit, len(moves))) for group in groups]
        if all(words for _, words in done):
            each = (f"In one group ({group}), we {words}" for group, words in done)
            return " ".join([f"{_opening(fit, moves)} modelled {len(groups)} groups separately.", *each])
    elif words := _done(description, fit, len(moves)):
        return f"{_opening(fit, moves)} {words}"
    return f"For {series(map(move, moves))}, the model was: {description}."


def _done(description: str, fit: Fit, n_moves: int, separately: str = "") -> str:
    """What "we" did, to the end of its last sentence; or nothing, if it has no wording for a paper."""
    values = _values(description)
    if code_of(description) == "by_group":
        return _done(values["each"], fit, n_moves, f", separately by {_PAPER.words(values['by'])}")
    if "formula" in values:
        kind, its_terms = _regression(description, fit, n_moves)
        return f"fitted {kind}{separately}. {'Each' if n_moves > 1 else 'The'} model had {its_terms}."
    inner = {key: ", with ".join(_regression(x, fit, 1)) for key, x in values.items() if "formula" in _values(x)}
    return _worded(description, separately=separately, **inner) if code_of(description) else ""
