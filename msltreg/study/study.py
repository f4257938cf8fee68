"""A study file, read and checked before any data are. It fits a model to `[data]`, or starts from given `[rates]`."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from msltreg._core.ages import SAME_AGE, same_age
from msltreg._core.choices import Split
from msltreg._core.errors import ModelError, listing, recording
from msltreg._core.limits import check_limit
from msltreg.lifetable.profiles import grid
from msltreg.rates.rates import Rates
from msltreg.report.indicators import INDICATORS, IndicatorRequest, requests_for
from msltreg.study.keys import Checker, Key, keys_of, only, placed, read_labels
from msltreg.study.sections import (
    FROM,
    SECTIONS,
    SOURCES,
    Comparison,
    Objects,
    check_sections,
    key_homes,
    listed,
    rates_homes,
    section_keys,
    source_keys,
    with_numeric_step,
)
from msltreg.study.sources import DataFiles
from msltreg.study.syntax import read_toml
from msltreg.study.usage import Usage

_VARIED = ("data", "model", "table", "inference", "calibrate")  # the sections that a sensitivity analysis may change
SENSITIVITY_KEYS = {"name": Key(str, required=True), "without": Key(str | Sequence[str])}
_GIVEN = {
    "frame": "transition rates",
    "probabilities": "transition probabilities",
    "stays": "mean lengths of stay and shares of destinations",
    "hazard_ratios": "overall rates, hazard ratios and shares of the groups",
    "coefficients": "regression coefficients",
}


@dataclass(frozen=True, kw_only=True)
class TableStudy:
    """What every study asks of its rates. A dictionary has one section's checked keys, or none if that is absent."""

    title: str | None
    document: dict[str, Any]  # as it was written
    inputs: list[Path]  # every file that the study reads, itself included
    table: dict[str, Any]
    calibrate: dict[str, Any]
    scenarios: list[dict[str, Any]]
    report: dict[str, Any]
    labels: dict[Any, str]
    warnings: Sequence[str] = ()  # given while these files were read

    @property
    def comparisons(self) -> list[Comparison]:
        return listed(self.table.get("contrast", []))

    @property
    def indicators(self) -> list[IndicatorRequest]:
        return requests_for(only(self.report, INDICATORS))

    @property
    def split(self) -> Split:
        return "shapley" if self.report.get("decompose") == "shapley" else "stepwise"

    @property
    def decomposed(self) -> list[Comparison]:
        return [c for c in self.comparisons if c.kind == "difference" and self.report.get("decompose")]

    def check_contrasts(self) -> None:
        if any(comparison in self.comparisons[:n] for n, comparison in enumerate(self.comparisons)):
            raise ModelError("[table] contrast lists one contrast twice. Remove the repeat.")
        if "reference_population" in self.report and not (self.report.get("decompose") and "others" in self.table):
            raise ModelError("[report] reference_population needs `decompose`, and a table standardised by `others`.")
        if self.report.get("decompose") and not self.decomposed:
            raise ModelError(
                "[report] decompose divides a difference among transitions. Give [table] such a `contrast`."
            )


@dataclass(frozen=True, kw_only=True)
class Study(TableStudy):
    """A study that fits a model to data."""

    data: DataFiles
    model: dict[str, Any]
    projection: dict[str, Any]
    inference: dict[str, Any]
    sensitivity: dict[str, "Study"] = field(default_factory=dict)  # by name


@dataclass(frozen=True, kw_only=True)
class GivenStudy(TableStudy):
    """A study of published or otherwise given figures."""

    source: str  # one of SOURCES
    arguments: dict[str, Any]  # of that constructor
    files: list[Path]  # those that hold the figures

    @property
    def figures(self) -> str:
        """What is given, in words."""
        return _GIVEN[self.source]

    def rates(self) -> Rates:
        given = dict(self.arguments)
        if self.source == "coefficients":
            given["ages"] = _every_step(given["ages"], given.get("step"))
            if isinstance(profiles := given.get("profiles"), dict):
                given["profiles"] = grid(**profiles) if profiles else None
        with placed("[rates]"):
            return SOURCES[self.source](**given)


def read_study(path: Path, data_files: Sequence[Path] = ()) -> Study | GivenStudy:
    """`data_files` take the place of those that the study file names."""
    with recording() as given:
        document = read_toml(path)
        study = (_given_study if "rates" in document else _fitted_study)(document, path, data_files)
    return replace(study, warnings=given)


def _shared(document: dict[str, Any], objects: Objects, homes: Mapping[str, str] | None = None) -> dict[str, Any]:
    """The parts that both kinds of study read alike."""
    checker, scenarios = objects.checker, listed(document.get("scenario", []))
    return {
        "document": document,
        "title": checker.convert(document["title"], str, "title") if "title" in document else None,
        "scenarios": [checker.arguments(given, SECTIONS["scenario"], "[[scenario]]", homes) for given in scenarios],
        "labels": read_labels(document.get("labels", {}), checker),
    }


def _fitted_study(document: dict[str, Any], path: Path, data_files: Sequence[Path]) -> Study:
    check_sections(document)
    if absent := [f"[{name}]" for name in ("data", "model", "table") if name not in document]:
        raise ModelError(f"The study file needs {', '.join(absent)}. `msltreg init DATA` drafts a whole one.")
    objects, homes = Objects(path.parent), key_homes()
    data = DataFiles.checked(document["data"], path.parent, data_files, homes)
    parts: dict[str, Any] = {
        name: objects.section(document, name, section_keys(name, document.get(name, {})), homes)
        for name in SECTIONS
        if name != "scenario"
    }
    others = {}
    for name, variant in _variants(document, objects.checker).items():
        has_own_data = variant.get("data", {}).get("file") != document["data"].get("file")
        with naming(name):
            others[name] = _fitted_study(variant, path, () if has_own_data else data_files)
    inputs = [path, *data.inputs, *objects.files, *(file for other in others.values() for file in other.inputs)]
    data = replace(data, usage=Usage.of(document))
    study = Study(
        inputs=list(dict.fromkeys(inputs)), data=data, sensitivity=others, **parts, **_shared(document, objects, homes)
    )
    study.check_contrasts()
    if study.calibrate and (study.projection or study.report.get("sullivan")):
        raise ModelError(
            "[projection] and [report] sullivan use the fit's own, uncalibrated rates, so they would not match the "
            "calibrated table. Ask for them in a study file without [calibrate]."
        )
    return study


def naming(name: str) -> AbstractContextManager[None]:
    """Say which sensitivity analysis a fault is in."""
    return placed(f"[[sensitivity]] {name!r}")


def _variants(document: Mapping[str, Any], checker: Checker) -> dict[str, dict[str, Any]]:
    """Each `[[sensitivity]]` by name, as a whole study of its own: the main one, with some keys replaced or removed."""
    found: dict[str, dict[str, Any]] = {}
    for changes in listed(document.get("sensitivity", [])):
        name = checker.arguments(only(changes, SENSITIVITY_KEYS), SENSITIVITY_KEYS, "[[sensitivity]]")["name"]
        if not name.strip() or name in found:
            raise ModelError(f"Each [[sensitivity]] needs a name of its own, and {name!r} is not one.")
        with naming(name):
            found[name] = _variant(document, changes)
    return found


def _variant(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    main = only(document, [*_VARIED, "scenario"])
    variant = {name: dict(section) if name in _VARIED else section for name, section in main.items()}
    without = changes.get("without", [])
    for path in [without] if isinstance(without, str) else without:
        section, _, key = path.partition(".")
        if section not in variant or (key and (section == "scenario" or key not in variant[section])):
            raise ModelError(f'`without` names {path!r}, which the study does not have. Write it as "model.weights".')
        del (variant[section] if key else variant)[key or section]
    for name, value in changes.items():
        if name == "scenario":
            variant[name] = value
        elif name in _VARIED and isinstance(value, dict):
            # Replicates and a seed belong to their method, so a new method starts afresh.
            kept = {} if name == "inference" and "method" in value else variant.get(name, {})
            variant[name] = kept | value
        elif name not in SENSITIVITY_KEYS:
            raise ModelError(
                f"{name!r} cannot be replaced. Write a key after its section, as in model.hazards = ..., where the "
                f"section is one of {listing(_VARIED)}."
            )
    if variant == main:
        raise ModelError('It changes nothing. Give a key to replace, as in model.hazards = "spline(age) + sex".')
    return variant | {"report": only(document.get("report", {}), ["ages"])}


def _given_study(document: dict[str, Any], path: Path, data_files: Sequence[Path]) -> GivenStudy:
    keys = {
        "table": only(SECTIONS["table"], [*keys_of(Rates.life_table), "groups", "contrast"]),
        "calibrate": SECTIONS["calibrate"],
        "report": only(SECTIONS["report"], ["ages", "decompose", *INDICATORS]),
    }
    if data_files:
        raise ModelError("--data replaces the file of [data], and this study has [rates]. Name its files there.")
    check_sections(document)
    if unused := [f"[{name}]" for name in document if name not in ("title", "rates", "scenario", "labels", *keys)]:
        raise ModelError(
            f"A study with [rates] has no data and fits nothing, so it cannot use {', '.join(unused)}. Keep one or the "
            "other. Its intervals come from the limits of hazard ratios, or from the `cov` of coefficients."
        )
    if "from" not in document["rates"]:
        raise ModelError(f"[rates] needs 'from', which is one of {listing(SOURCES)}.")
    objects, given = Objects(path.parent), with_numeric_step(document["rates"])
    source = objects.checker.convert(given["from"], FROM.hint, "[rates] from")
    given = objects.checker.arguments(given, source_keys(source), "[rates]", rates_homes(source))
    files, in_rates = list(objects.files), dict.fromkeys(source_keys(source), "in [rates]")
    parts = _shared(document, objects)
    for name in keys:
        homes = dict.fromkeys(SECTIONS[name], "to a study with [data] and [model]") | in_rates
        parts[name] = objects.section(document, name, keys[name], homes)
    inputs = list(dict.fromkeys([path, *objects.files]))
    study = GivenStudy(
        source=source, arguments=only(given, keys_of(SOURCES[source])), files=files, inputs=inputs, **parts
    )
    study.check_contrasts()
    return study


def _every_step(given: list[float], step: float | None) -> list[float]:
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
