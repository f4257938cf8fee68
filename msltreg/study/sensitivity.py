"""Each `[[sensitivity]]` as a whole study of its own: the main one, with some keys replaced or removed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from msltreg._core.errors import DataError, ModelError, listing
from msltreg.study.keys import Checker, Key, only

_SECTIONS = ("data", "model", "table", "inference", "calibrate")
SENSITIVITY_KEYS = {"name": Key(str, required=True), "without": Key(str | Sequence[str])}


def variants(document: Mapping[str, Any], checker: Checker) -> dict[str, dict[str, Any]]:
    """The document of each sensitivity analysis, by name."""
    listed = document.get("sensitivity", [])
    found: dict[str, dict[str, Any]] = {}
    for changes in listed if isinstance(listed, list) else [listed]:
        own = checker.arguments(only(changes, SENSITIVITY_KEYS), SENSITIVITY_KEYS, "[[sensitivity]]")
        if not own["name"].strip() or own["name"] in found:
            raise ModelError(f"Each [[sensitivity]] needs a name of its own, and {own['name']!r} is not one.")
        with naming(own["name"]):
            found[own["name"]] = _variant(document, changes)
    return found


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which sensitivity analysis a fault is in."""
    try:
        yield
    except (DataError, ModelError) as error:
        raise type(error)(f"[[sensitivity]] {name!r}: {error}") from None


def _variant(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    main = only(document, [*_SECTIONS, "scenario"])
    variant = {name: dict(section) if name in _SECTIONS else section for name, section in main.items()}
    without = changes.get("without", [])
    for path in [without] if isinstance(without, str) else without:
        section, _, key = path.partition(".")
        if section not in variant or (key and (section == "scenario" or key not in variant[section])):
            raise ModelError(f'`without` names {path!r}, which the study does not have. Write it as "model.weights".')
        del (variant[section] if key else variant)[key or section]
    for name, value in changes.items():
        if name == "scenario":
            variant[name] = value
        elif name in _SECTIONS and isinstance(value, dict):
            # Replicates and a seed belong to their method, so a new method starts afresh.
            kept = {} if name == "inference" and "method" in value else variant.get(name, {})
            variant[name] = kept | value
        elif name not in SENSITIVITY_KEYS:
            raise ModelError(
                f"{name!r} cannot be replaced. Write a key after its section, as in model.hazards = ..., where the "
                f"section is one of {listing(_SECTIONS)}."
            )
    if variant == main:
        raise ModelError('It changes nothing. Give a key to replace, as in model.hazards = "spline(age) + sex".')
    return variant | {"report": only(document.get("report", {}), ["ages"])}
