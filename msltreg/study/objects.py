"""The tables of a study file that stand for objects: families, surveys, contrasts and further files."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

import pandas as pd

from msltreg._core.errors import DataError, ModelError, listing
from msltreg.families.base import Family
from msltreg.families.registry import FAMILIES
from msltreg.files import read_table
from msltreg.inference.survey import Survey
from msltreg.study.keys import Checker, Key, Maker, keys_of, only
from msltreg.study.sources import READING, beside

__all__ = ["FAMILIES", "Comparison", "Objects"]

T = TypeVar("T")


@dataclass(frozen=True)
class Comparison:
    """The arguments of `LifeTable.contrast`."""

    reference: Mapping[str, Any]
    kind: Literal["difference", "ratio"] = "difference"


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
                Comparison: Maker(self._comparison, "{ smoker = 0 }"),
            }
        )

    def _built(self, kind: Callable[..., T], given: dict[str, Any], where: str) -> T:
        try:
            return kind(**given)
        except (DataError, ModelError) as error:
            raise type(error)(f"{where}: {error}") from None

    def _frame(self, table: dict[str, Any], where: str) -> pd.DataFrame:
        given = self.checker.arguments(table, {"file": Key(str, required=True), **READING}, where)
        self.files.append(beside(self._folder, given["file"]))
        return self._built(read_table, {"path": self.files[-1], **only(given, READING)}, where)

    def _survey(self, table: dict[str, Any], where: str) -> Survey:
        homes = {"weights": "directly in [model]"}
        return self._built(Survey, self.checker.arguments(table, keys_of(Survey), where, homes), where)

    def _comparison(self, table: dict[str, Any], where: str) -> Comparison:
        table = table if isinstance(table.get("reference"), dict) else {"reference": table}
        if table["reference"].get("kind") in ("difference", "ratio"):
            raise ModelError(f'{where} with a kind is written {{ reference = {{ smoker = 0 }}, kind = "ratio" }}.')
        return Comparison(**self.checker.arguments(table, keys_of(Comparison), where))

    def _family(self, table: dict[str, Any], where: str) -> Family:
        options = dict(table)
        if "family" not in options:
            raise ModelError(f"{where} needs 'family', which is one of {listing(FAMILIES)}.")
        name = options.pop("family")
        name = name.lower() if isinstance(name, str) else name
        family = FAMILIES[self.checker.convert(name, Literal[tuple(FAMILIES)], f"{where}.family")]
        # TOML has no way to write 1/12 or None.
        if fraction := re.fullmatch(r"(\d{1,9}) */ *([1-9]\d{0,8})", str(options.get("step"))):
            options["step"] = int(fraction[1]) / int(fraction[2])
        keys = keys_of(family)
        if "bands" in keys and type(None) in get_args(keys["bands"].hint):
            keys["bands"] = Key(keys["bands"].hint | Literal["none"])
        owners = {key: [other for other in FAMILIES if key in keys_of(FAMILIES[other])] for key in options}
        homes = {key: f"to the family {listing(own)}, and this is {name!r}" for key, own in owners.items() if own}
        given = self.checker.arguments(options, keys, where, homes)
        return self._built(family, given | ({"bands": None} if given.get("bands") == "none" else {}), where)
