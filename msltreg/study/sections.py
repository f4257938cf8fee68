"""The sections of a study file: their keys, where each key belongs, and the objects that their tables stand for."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args

import pandas as pd

from msltreg._core.by_age import BornIn, ByAge, born_in, by_age
from msltreg._core.choices import ContrastKind, Others
from msltreg._core.errors import ModelError, listing, suggestion
from msltreg._core.states import State
from msltreg.families.base import Family
from msltreg.families.prevalence import Prevalence
from msltreg.families.registry import FAMILIES
from msltreg.files import read_table
from msltreg.inference.survey import Survey
from msltreg.model.fit import Fit
from msltreg.model.model import MultistateModel
from msltreg.rates.rates import Rates
from msltreg.report.indicators import INDICATORS
from msltreg.study.keys import Checker, Key, Maker, keys_of, only, placed
from msltreg.study.sources import DATA_KEYS, READING, SHAPES, beside, shape_keys

T = TypeVar("T")


@dataclass(frozen=True)
class Comparison:
    """The arguments of `LifeTable.contrast`."""

    reference: Mapping[str, Any | BornIn]
    kind: ContrastKind = "difference"


class Objects:
    """Builds the objects of one study file, and remembers the files that it read for them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.files: list[Path] = []
        family = Maker(self._family, '{ family = "cox", formula = "sex" }')
        self.checker = Checker(
            {
                **dict.fromkeys([Family, *FAMILIES.values()], family),
                pd.DataFrame: Maker(self._frame, '{ file = "name.csv" }'),
                Survey: Maker(self._survey, '{ strata = "stratum", psu = "psu" }'),
                Prevalence: Maker(self._prevalence, '{ formula = "spline(age) + sex", at = "visits" }'),
                ByAge: Maker(
                    lambda table, where: self._built(by_age, {"values": table}, where), "{ 50 = 1, 70 = 0.8 }"
                ),
                BornIn: Maker(self._changing, "{ born_in = 1950 } or { 50 = 1, 60 = 0 }"),
                Comparison: Maker(self._comparison, "{ smoker = 0 }"),
            }
        )

    def section(
        self, document: Mapping[str, Any], name: str, keys: Mapping[str, Key], homes: Mapping[str, str]
    ) -> dict[str, Any]:
        """A section's checked keys, or none if it is absent."""
        return self.checker.arguments(document[name], keys, f"[{name}]", homes) if name in document else {}

    def _built(self, kind: Callable[..., T], given: dict[str, Any], where: str) -> T:
        with placed(where):
            return kind(**given)

    def _frame(self, table: dict[str, Any], where: str) -> pd.DataFrame:
        given = self.checker.arguments(table, {"file": Key(str, required=True), **READING}, where)
        self.files.append(beside(self._folder, given["file"]))
        return self._built(read_table, {"path": self.files[-1], **only(given, READING)}, where)

    def _survey(self, table: dict[str, Any], where: str) -> Survey:
        homes = {"weights": "directly in [model]"}
        return self._built(Survey, self.checker.arguments(table, keys_of(Survey), where, homes), where)

    def _prevalence(self, table: dict[str, Any], where: str) -> Prevalence:
        return self._built(Prevalence, self.checker.arguments(table, keys_of(Prevalence), where), where)

    def _changing(self, table: dict[str, Any], where: str) -> BornIn | ByAge:
        """A profile's value that changes with age."""
        if not {"born_in", "until"} & set(table):
            values = table["by_age"] if set(table) == {"by_age"} else table
            return self._built(by_age, {"values": values}, where)
        given = self.checker.arguments(table, {"born_in": Key(int, required=True), "until": Key(int)}, where)
        return self._built(born_in, {"year": given["born_in"], "until": given.get("until")}, where)

    def _comparison(self, table: dict[str, Any], where: str) -> Comparison:
        table = table if isinstance(table.get("reference"), dict) else {"reference": table}
        if table["reference"].get("kind") in ("difference", "ratio"):
            raise ModelError(f'{where} with a kind is written {{ reference = {{ smoker = 0 }}, kind = "ratio" }}.')
        return Comparison(**self.checker.arguments(table, keys_of(Comparison), where))

    def _family(self, table: dict[str, Any], where: str) -> Family:
        options = with_numeric_step(table)
        if "family" not in options:
            raise ModelError(f"{where} needs 'family', which is one of {listing(FAMILIES)}.")
        name = options.pop("family")
        name = name.lower() if isinstance(name, str) else name
        family = FAMILIES[self.checker.convert(name, Literal[tuple(FAMILIES)], f"{where}.family")]
        keys = keys_of(family)
        # TOML has no way to write None.
        if "bands" in keys and type(None) in get_args(keys["bands"].hint):
            keys["bands"] = Key(keys["bands"].hint | Literal["none"])
        owners = {key: [other for other in FAMILIES if key in keys_of(FAMILIES[other])] for key in options}
        homes = {key: f"to the family {listing(fit)}, and this is {name!r}" for key, fit in owners.items() if fit}
        given = self.checker.arguments(options, keys, where, homes)
        return self._built(family, given | ({"bands": None} if given.get("bands") == "none" else {}), where)


def with_numeric_step(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML has no way to write 1/12, so `step` may be a fraction in quotation marks."""
    fraction = re.fullmatch(r"(\d{1,9}) */ *([1-9]\d{0,8})", str(table.get("step")))
    return dict(table) | ({"step": int(fraction[1]) / int(fraction[2])} if fraction else {})


_GRID, _ROWS = Mapping[str, Any | BornIn | Sequence[Any | BornIn]], Sequence[Mapping[str, Any | BornIn]]


def _report_keys() -> dict[str, Key]:
    """An indicator is asked for by `true` or the state that it needs, by a table of its arguments, or by a list."""
    keys = {"ages": Key(float | Sequence[float]), "decompose": Key(bool | Literal["shapley"])}
    keys |= {"sullivan": Key(bool), "reference_population": Key(pd.DataFrame)}
    keys |= {"describe": Key(str | Sequence[str]), "describe_by": Key(str), "suppress": Key(int)}
    for name, indicator in INDICATORS.items():
        plain: Any = State if "state" in indicator.takes else bool
        one: Any = Union[plain, indicator.method]  # noqa: UP007 (a function has no `|`)
        keys[name] = Key(one | Sequence[one])
    return keys


SECTIONS: dict[str, dict[str, Key]] = {
    "model": keys_of(MultistateModel, "data") | keys_of(MultistateModel.fit, "engine"),
    "table": keys_of(Fit.life_table)
    | {
        "profiles": Key(_GRID | _ROWS),
        "others": Key(Others | pd.DataFrame),
        "groups": Key(Literal["natural"] | Mapping[str, Sequence[State]]),
        "contrast": Key(Comparison | Sequence[Comparison]),
    },
    "calibrate": keys_of(Rates.calibrate) | {"national": Key(pd.DataFrame, required=True)},
    "scenario": keys_of(Rates.scenario),
    "projection": keys_of(Fit.project, "level")
    | {"population": Key(pd.DataFrame, required=True), "entrants": Key(pd.DataFrame)},
    "inference": {
        "method": Key(Literal["bootstrap", "parametric", "delta", "none"]),
        "replicates": Key(int),
        "seed": Key(int),
    },
    "report": _report_keys(),
}
SOURCES: dict[str, Callable[..., Rates]] = {
    "frame": Rates.from_frame,
    "probabilities": Rates.from_probabilities,
    "stays": Rates.from_stays,
    "hazard_ratios": Rates.from_hazard_ratios,
    "coefficients": Rates.from_coefficients,
}
FROM = Key(Literal[tuple(SOURCES)], required=True)


def source_keys(source: str) -> dict[str, Key]:
    keys = {"from": FROM} | keys_of(SOURCES[source])
    if "frame" in keys:
        keys["frame"] = Key(pd.DataFrame, required=True)
    if source == "coefficients":
        keys |= {"profiles": SECTIONS["table"]["profiles"], "cov": Key(pd.DataFrame | Sequence[Sequence[float]])}
    return keys


def section_keys(name: str, given: dict[str, Any]) -> dict[str, Key]:
    """`hazards` may be a table in two senses, and a fault in one must not be explained in terms of the other."""
    if name == "report":
        return _report_keys()
    hazards = given.get("hazards")
    if name != "model" or not isinstance(hazards, dict):
        return SECTIONS[name]
    is_family = "family" in hazards or "formula" in hazards
    return SECTIONS[name] | {"hazards": Key(Family if is_family else Mapping[str, str | Family], required=True)}


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def key_homes() -> dict[str, str]:
    """Where each key belongs, for one that is found in the wrong place."""
    data = {name: key for shape in SHAPES for name, key in shape_keys(shape).items()} | DATA_KEYS
    homes = dict.fromkeys(_family_keys(), 'in a family, as in hazards = { family = "cox", formula = "sex" }')
    sections = {"data": data, **SECTIONS}
    for key in {key for keys in sections.values() for key in keys}:
        homes[key] = "in " + " or ".join(f"[{name}]" for name, keys in sections.items() if key in keys)
    return homes | {"title": "at the top of the file, before any section"}


def _family_keys() -> set[str]:
    return {"family", *(key for family in FAMILIES.values() for key in keys_of(family))}


def rates_homes(source: str) -> dict[str, str]:
    """Where each key belongs that is wrongly in `[rates]`."""
    keys = {other: source_keys(other) for other in SOURCES}
    owners = {key: [other for other in SOURCES if key in keys[other]] for taken in keys.values() for key in taken}
    homes = {key: f"to rates from {listing(fit)}, and these are from {source!r}" for key, fit in owners.items()}
    first = next(iter(keys_of(SOURCES[source])))
    return dict.fromkeys(SECTIONS["table"], "in [table]") | homes | {"file": f'in {first} = {{ file = "name.csv" }}'}


def check_sections(document: dict[str, Any]) -> None:
    homes = key_homes()
    sections = ["data", "rates", *SECTIONS, "labels", "sensitivity"]
    for name, value in document.items():
        if name not in ("title", *sections):
            advice = f" It belongs {homes[name]}." if name in homes else suggestion(name, ["title", *sections])
            known = ", ".join(f"[{section}]" for section in sections)
            raise ModelError(f"A study file has no section or key {name!r}.{advice} It has a title and {known}.")
        if name != "title" and not all(
            isinstance(v, dict) for v in (listed(value) if name in ("scenario", "sensitivity") else [value])
        ):
            raise ModelError(f"{name!r} is a section. Start it with the line [{name}], and put its keys below that.")
