"""A study file with `[rates]` in place of `[data]` and `[model]`, read and checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from msltreg._core.ages import SAME_AGE, same_age
from msltreg._core.errors import DataError, ModelError, listing, recording
from msltreg._core.limits import check_limit
from msltreg.lifetable.profiles import grid
from msltreg.rates.rates import Rates
from msltreg.report.indicators import INDICATORS
from msltreg.study.keys import Key, keys_of, only, read_labels
from msltreg.study.study import SECTIONS, Objects, TableStudy, check_sections, with_numeric_step

SOURCES: dict[str, Callable[..., Rates]] = {
    "frame": Rates.from_frame,
    "probabilities": Rates.from_probabilities,
    "stays": Rates.from_stays,
    "hazard_ratios": Rates.from_hazard_ratios,
    "coefficients": Rates.from_coefficients,
}
_FROM = Key(Literal[tuple(SOURCES)], required=True)
_SECTIONS = ("rates", "table", "calibrate", "scenario", "report", "labels")


def source_keys(source: str) -> dict[str, Key]:
    keys = {"from": _FROM} | keys_of(SOURCES[source])
    if "frame" in keys:
        keys["frame"] = Key(pd.DataFrame, required=True)
    if source == "coefficients":
        keys |= {"profiles": SECTIONS["table"]["profiles"], "cov": Key(pd.DataFrame | Sequence[Sequence[float]])}
    return keys


@dataclass(frozen=True, kw_only=True)
class GivenStudy(TableStudy):
    """A study of published or otherwise given figures."""

    source: str  # one of SOURCES
    arguments: dict[str, Any]  # of that constructor
    files: list[Path]  # those that hold the figures

    def rates(self) -> Rates:
        given = dict(self.arguments)
        if self.source == "coefficients":
            given["ages"] = _ages(given["ages"], given.get("step"))
            if isinstance(profiles := given.get("profiles"), dict):
                given["profiles"] = grid(**profiles) if profiles else None
        try:
            return SOURCES[self.source](**given)
        except (DataError, ModelError) as error:
            raise type(error)(f"[rates]: {error}") from None


def given_study(document: dict[str, Any], path: Path, data_files: Sequence[Path]) -> GivenStudy:
    if data_files:
        raise ModelError("--data replaces the file of [data], and this study has [rates]. Name its files there.")
    check_sections(document)
    if unused := [f"[{name}]" for name in document if name not in ("title", *_SECTIONS)]:
        raise ModelError(
            f"A study with [rates] has no data and fits nothing, so it cannot use {', '.join(unused)}. Keep one or the "
            "other. Its intervals come from the limits of hazard ratios, or from the `cov` of coefficients."
        )
    with recording() as given:
        study = _checked(document, path)
    study.check_contrasts()
    return replace(study, warnings=given)


def _checked(document: dict[str, Any], path: Path) -> GivenStudy:
    objects = Objects(path.parent)
    checker = objects.checker
    if "from" not in document["rates"]:
        raise ModelError(f"[rates] needs 'from', which is one of {listing(SOURCES)}.")
    source = checker.convert(document["rates"]["from"], _FROM.hint, "[rates] from")
    arguments = checker.arguments(
        with_numeric_step(document["rates"]), source_keys(source), "[rates]", _rates_homes(source)
    )
    files = list(objects.files)

    def section(name: str, keys: Mapping[str, Key]) -> dict[str, Any]:
        homes = dict.fromkeys(SECTIONS[name], "to a study with [data] and [model]")
        homes |= dict.fromkeys(source_keys(source), "in [rates]")
        return checker.arguments(document[name], keys, f"[{name}]", homes) if name in document else {}

    table = section("table", only(SECTIONS["table"], [*keys_of(Rates.life_table), "groups", "contrast"]))
    calibrate = section("calibrate", SECTIONS["calibrate"])
    listed = document.get("scenario", [])
    return GivenStudy(
        title=checker.convert(document["title"], str, "title") if "title" in document else None,
        source=source,
        arguments=only(arguments, keys_of(SOURCES[source])),
        files=files,
        table=table,
        calibrate=calibrate,
        scenarios=[
            checker.arguments(given, SECTIONS["scenario"], "[[scenario]]")
            for given in (listed if isinstance(listed, list) else [listed])
        ],
        report=section("report", only(SECTIONS["report"], ["ages", "decompose", *INDICATORS])),
        labels=read_labels(document.get("labels", {}), checker),
        inputs=list(dict.fromkeys([path, *objects.files])),
        warnings=[],
    )


def _rates_homes(source: str) -> dict[str, str]:
    """Where each key belongs that is wrongly in `[rates]`."""
    keys = {other: source_keys(other) for other in SOURCES}
    owners = {key: [other for other in SOURCES if key in keys[other]] for own in keys.values() for key in own}
    homes = {key: f"to rates from {listing(own)}, and these are from {source!r}" for key, own in owners.items()}
    first = next(iter(keys_of(SOURCES[source])))
    return dict.fromkeys(SECTIONS["table"], "in [table]") | homes | {"file": f'in {first} = {{ file = "name.csv" }}'}


def _ages(given: list[float], step: float | None) -> list[float]:
    """Two ages are the ends, as in `[table]`: every year between is listed, or every step that skips years."""
    if len(given) < 2 or not np.isfinite(given).all() or (np.diff(given) <= 0).any():
        raise ModelError("[rates] ages must be the first age and a higher last one, as in ages = [50, 110].")
    if len(given) > 2:
        return given
    first, last = given
    width = 1.0
    if step is not None and 0 < step < np.inf and not same_age(np.round(1 / step) * step, 1.0):
        width = step
    check_limit("age bands", (last - first) / width, "[rates] ages and step are in years.")
    return [*np.arange(first, last - SAME_AGE, width, dtype=float).tolist(), last]
